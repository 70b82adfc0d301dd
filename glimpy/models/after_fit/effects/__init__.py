"""A fitted predictor taken apart: its value at a base, and what each term adds to that."""
