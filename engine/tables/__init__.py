"""From bytes to a typed table. It knows nothing of models."""
