"""A model's data when they stay in partitions. Each partition runs the code for data in memory."""
