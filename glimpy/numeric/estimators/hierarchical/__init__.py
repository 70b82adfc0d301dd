"""Joint and hierarchical GLMs, fitted as linked GLMs."""
