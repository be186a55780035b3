"""From a table to a density, and from particles to answers."""
