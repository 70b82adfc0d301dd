"""Random effects, modelled dispersions and estimating equations."""
