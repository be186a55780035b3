"""A job's life: its record, the store, the queue, the task that runs it, and recovery."""
