"""The maximum likelihood fit of one GLM: `optimum.fit` takes a `Problem` and returns a `Solution`."""
