"""Term effects for $EFFECTS: a fitted predictor as its value at a base, plus what each term adds."""
