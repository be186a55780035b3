"""Bayesian posteriors over HTTP, by energetic variational inference."""
