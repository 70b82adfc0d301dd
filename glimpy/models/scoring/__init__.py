"""From the raw columns of a table to coded units that a fitted model can predict."""
