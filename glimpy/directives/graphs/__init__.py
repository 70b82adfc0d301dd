"""$GRAPH: vectors and fitted curves, and forest plots."""
