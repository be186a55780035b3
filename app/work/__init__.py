"""Where a request's work is done, and for whom, so that small requests never wait behind large ones."""
