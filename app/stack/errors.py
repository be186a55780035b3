class StartupError(Exception):
    """The service cannot start as asked."""
