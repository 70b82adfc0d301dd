"""The parts of a picture that matplotlib draws. Lengths are in points, and nothing here runs unless it is borrowed."""
