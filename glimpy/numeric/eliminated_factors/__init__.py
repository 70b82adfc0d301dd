"""A GLM with several absorbed factors, each of any number of levels."""
