"""A Python client of the service. It uses only the public API."""
