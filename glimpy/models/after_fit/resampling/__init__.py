"""Cross-validation and the bootstrap, which refit a model to other sets of units."""
