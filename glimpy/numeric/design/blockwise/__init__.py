"""The fast passes over a large design, which work on blocks of rows and never form dummy columns."""
