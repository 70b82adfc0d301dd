"""The GLM, and the other ways to fit one mean for each independent unit."""
