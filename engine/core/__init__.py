"""What every other folder builds on: errors, limits, the bases of models, threads and affine maps."""
