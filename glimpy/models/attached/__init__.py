"""Expressions, frames and predictors for data that stay in partitions. Each partition runs the code for memory."""
