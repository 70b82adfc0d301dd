"""Survival times: Cox's model and accelerated failure times."""
