"""Mathematics and data, usable from Python alone."""
