"""What only a user's own process may run: densities and methods that are Python code.

The service never imports this, and its requests have no field that could name either.
"""
