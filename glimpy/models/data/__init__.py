"""The data of one fit: its vectors, weights and selected units, checked and frozen."""
