"""From particles to answers: predictions, effects, scores and checks."""
