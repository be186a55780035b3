"""Compiled twins of the passes over the rows. Products, losses and slopes are fused, and stay in the cache."""
