"""Normal random effects for any model: their design, posterior precision and mode, and the integral over them."""
