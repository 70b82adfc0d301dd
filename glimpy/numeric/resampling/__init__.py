"""The numerical side of resampling: batched and parallel refits, random responses, limits and rank statistics."""
