"""Where a table may not mean what the model takes it for, and the change to the request that puts it right."""
