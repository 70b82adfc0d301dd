"""The responses that the likelihood engine fits: a module for each."""
