"""The minimum of the parabola through three evenly spaced values of a function."""


def steps_to_vertex(below: float, middle: float, above: float, rounding: float, most_steps: float) -> float | None:
    """Returns its distance from the middle point, in units of their spacing.

    That is None if the curvature is lost in the values' `rounding`, or the minimum is over `most_steps` away.
    """
    curvature, rise = below - 2 * middle + above, above - below
    return -rise / (2 * curvature) if curvature > max(rounding, abs(rise) / (2 * most_steps)) else None
