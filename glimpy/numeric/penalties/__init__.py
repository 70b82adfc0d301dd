"""Fits that minimise the deviance plus a penalty on the coefficients."""
