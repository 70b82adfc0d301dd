"""On √(1 + x²), whose least value is at 0. Newton's whole step takes x to -x³, and so diverges from beyond 1."""

import math

from glimpy.numeric.optimise.damped_newton import Step, minimise
from glimpy.numeric.optimise.line_search import backtrack
from glimpy.numeric.optimise.several_starts import best_of_starts


def hyperbola(x):
    return math.hypot(1, x)


def newton_step(x):
    step = -x * (1 + x * x)
    return Step(lambda share: x + share * step, -step * x / hyperbola(x))


def test_the_line_search_makes_newtons_method_converge_from_afar():
    found = minimise(30.0, hyperbola, newton_step, 1e-24, lambda value: 1e-15 * value)
    assert found.converged
    assert abs(found.point) < 1e-12


def test_running_out_of_steps_is_not_convergence():
    assert not minimise(30.0, hyperbola, newton_step, 1e-24, lambda value: 0.0, most_steps=1).converged


def test_invalid_points_are_passed_over():
    assert backtrack(lambda share: 2 - 8 * share if share < 0.3 else None, hyperbola, hyperbola(2), 1.0) == (0, 0.25)


def test_a_step_uphill_is_never_accepted():
    assert backtrack(lambda share: 2 + share, hyperbola, hyperbola(2), 1.0) is None


def test_among_tied_starts_the_first_that_converged_is_best_and_a_distinct_minimum_is_its_rival():
    optima = [(5.0, False), (5.0 + 1e-9, True), (5.0, True), (6.0, False), (7.0, True)]
    assert best_of_starts(optima, lambda each: each[0], lambda each: each[1], tie=1e-7) == (optima[1], 7.0)
