"""$ERROR LIKELIHOOD: a response whose log-likelihood the user writes."""
