"""The maximum of a GLM's likelihood, be it inside the valid means, on their boundary or at infinity."""
