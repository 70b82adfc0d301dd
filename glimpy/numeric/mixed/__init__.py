"""Linear, generalized linear and nonlinear mixed models, fitted by their marginal likelihood. See docs/beyond.md."""
