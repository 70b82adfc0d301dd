"""What the kinds with a likelihood of their own have in common."""
