"""Markov chains, one for each particle, and when to stop them."""
