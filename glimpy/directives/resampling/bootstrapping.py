"""$BOOTSTRAP."""
