"""A fitted model without its data: all that is needed to predict other units."""
