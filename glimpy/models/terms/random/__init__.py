"""Random terms: their levels and groupings, and their estimates with labels."""
