"""What a smooth or a penalty adds to a fit, whatever its response."""
