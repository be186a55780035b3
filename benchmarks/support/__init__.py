"""What the benchmarks share: cases, peers, timing and tables of results."""
