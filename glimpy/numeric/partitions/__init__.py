"""Out-of-core data, by map-reduce. Work is sent to the partitions, and only sums, samples and a few rows come back."""
