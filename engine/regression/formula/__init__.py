"""A formula's text as terms. It is a stranger's text: it is parsed, and never run."""
