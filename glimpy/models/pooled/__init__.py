"""A model that is fitted to each of several imputations, and pooled."""
