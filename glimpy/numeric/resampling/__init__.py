"""Many fits at once: on all cores, or in one batch; and what is made of their results."""
