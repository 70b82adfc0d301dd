"""A model's data when they stay in partitions, each of which runs the code for data in memory."""
