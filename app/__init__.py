"""What people touch: the HTTP API, the web page, the Python client, the command line and the local stack."""
