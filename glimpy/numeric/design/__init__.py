"""The model matrix X: how it is stored, passes over its rows, X'WX, and the detection of aliased columns."""
