"""A GLM with several absorbed factors, each of any number of levels: high-dimensional fixed effects.

X holds the ordinary columns, and D the indicators of the levels of all the absorbed factors.
"""
