"""Targets of which nothing is known but the density: where their modes are sought, and what can be amiss."""
