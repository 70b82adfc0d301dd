"""Linear, generalized and nonlinear mixed models, which have a sparse solver of their own."""
