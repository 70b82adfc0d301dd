"""Joint and hierarchical GLMs, fitted by h-likelihood as a set of linked GLMs (Lee and Nelder, 1996, 2001)."""
