"""The maximum likelihood fit of one GLM. `problem` states it, `optimum.fit` solves it, and `solution` holds the
result."""
