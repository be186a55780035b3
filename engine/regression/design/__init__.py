"""From a table and a formula to rows, levels and design columns."""
