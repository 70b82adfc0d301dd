"""Which fits can be compared, whether one is nested in another, and tests of terms."""
