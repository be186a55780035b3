"""Bayesian logistic regression on an uploaded table."""
