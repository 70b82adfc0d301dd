"""The tables of a paper, and the names that they show."""
