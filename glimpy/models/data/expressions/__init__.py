"""Functions and expressions that stand in a model where a vector's name could."""
