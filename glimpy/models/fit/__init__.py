"""What can be asked of any fitted model, and how a statement chooses the kind that fits it."""
