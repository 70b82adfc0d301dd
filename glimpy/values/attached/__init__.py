"""What can be done alike to a vector in memory and to one that is attached."""
