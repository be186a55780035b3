"""Energetic variational inference: the implicit scheme, its kernels and solvers, and the flow map."""
