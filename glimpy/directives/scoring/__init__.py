"""Reading a file of new units for a fit, and writing their predictions."""
