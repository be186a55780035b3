"""Benchmarks. Each module runs with `make bench ARGS=<name>` and prints what it measures."""
