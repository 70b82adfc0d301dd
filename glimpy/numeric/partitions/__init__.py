"""Data that stay in partitions: work is sent to them, and only sums, samples and short lists of rows come back."""
