"""The model statement: what the user has asked for, by name, before any data are read."""
