"""A fitted model as a file: JSON that glimpy reads back, or SQL that a database runs."""
