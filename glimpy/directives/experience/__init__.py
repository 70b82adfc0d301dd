"""$ACTUAL: actual against expected."""
