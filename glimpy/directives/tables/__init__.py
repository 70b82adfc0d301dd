"""Tables in files: read, attached and written."""
