"""Group effects: from a design with groups to a density that is close to N(0, I)."""
