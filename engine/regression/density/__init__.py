"""From a design and a family to a log density, in the forms that the methods need."""
