"""Evidence on how far a set of particles can be trusted."""
