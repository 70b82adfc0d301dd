"""$MEANS: what it is asked for, its tables and its plot."""
