"""The groups of questions that a fit answers, and the records in which it answers them."""
