"""Kernels for the few loops in which NumPy is several times too slow. Each has a NumPy twin that tests it.

A kernel is a Python function that is run once on symbols (`tracing`), and then compiled by LLVM (`kernels`).
"""
