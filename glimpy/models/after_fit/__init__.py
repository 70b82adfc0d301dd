"""What is worked out from any fit: effects, effective doses, cross-validation and the bootstrap."""
