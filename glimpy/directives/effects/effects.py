"""$EFFECTS."""
