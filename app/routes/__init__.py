"""The routes. Each validates, calls the store, and answers."""
