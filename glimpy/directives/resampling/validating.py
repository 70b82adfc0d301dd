"""$VALIDATE."""
