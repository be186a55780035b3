"""From a model's text to a density: the parser, the checks, the distributions and the gradients."""
