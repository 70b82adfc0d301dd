"""The engine that fits any response by its likelihood, with any terms, in memory or attached."""
