"""The error distributions (families) and link functions of a GLM."""
