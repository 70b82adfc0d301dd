"""What the whole numeric core uses: array types, its error, lazy attributes and threads."""
