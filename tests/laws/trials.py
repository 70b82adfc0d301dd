"""Tries a law on a subject, and says where it fails."""

from collections import defaultdict

import numpy as np

import glimpy
from glimpy.models.unavailable import Unavailable
from laws import arrangement, history, identities, units, weights  # noqa: F401  (they fill the registry)
from laws.readings import Nature, Reading
from laws.registry import CHANGES, IDENTITIES, Exempt

LAWS = (*CHANGES, *IDENTITIES)
TOLERANCE = 1e-4
"""Of a figure, or of a typical one in its column. Four digits are printed."""
_FAIR_REFUSALS = ("needs the data in memory", "did not converge")
_ROUNDING = 1e-5
"""As a typical size, so that a pure number which should be 0 may be 1e-9."""


def _typical_size(values):
    finite = np.abs(values[np.isfinite(values)])
    return float(np.median(finite)) if len(finite) else 0.0


def _difference(expected, found, size, has_limit):
    if len(expected) == len(found) == 1 and abs(float(expected[0]) - float(found[0])) <= TOLERANCE * size:
        return None
    if len(expected) != len(found) and 1 not in (len(expected), len(found)):
        return f"{len(expected)} values became {len(found)}"
    expected, found = np.broadcast_arrays(expected, found)
    is_same = np.isclose(found, expected, rtol=TOLERANCE, atol=TOLERANCE * size, equal_nan=True)
    if has_limit:
        # It depends on the way taken to a limit whether an estimate is infinite, or has no value at all.
        is_same |= ~np.isfinite(found) & ~np.isfinite(expected)
    return None if is_same.all() else f"{expected[~is_same][0]:.7g} became {found[~is_same][0]:.7g}"


def _is_patchy(key):
    """At a limit, whatever has no value is not drawn, and a term whose refit does not converge is not tested. A ratio
    is judged by its logarithm, which is infinite where that is 0."""
    return key.table in ("figure", "parallel") or key.column in ("ratio", "joint_ratio")


def _check_fitted(reading):
    if reading.fit is None or not reading.fit.solution.converged:
        raise Exempt("there is no fit, or it warns that it has not converged")


def breaches(before, after, becomes):
    """A line for each directive that is refused on one side alone, and for each column in which the law fails."""
    _check_fitted(before)
    if after.fit is None:
        return [f"the fit is refused: {after.refusals['fit']}"]
    has_limit, lines = before.fit.solution.limit is not None, {}
    expected = {key: becomes(key, values) for key, values in (after | before).items()}
    keys = [key for key in expected if expected[key] is not None and not (has_limit and _is_patchy(key))]
    for name in before.refusals.keys() ^ after.refusals.keys():
        if any(key.follower == name for key in keys):
            side = "before" if name in before.refusals else "after"
            lines[name] = f"{name} is refused only {side}: {(before.refusals | after.refusals)[name]}"
    sizes = defaultdict(float)
    for key in keys:
        values = expected[key]
        size = _typical_size(values) if len(values) > 1 else abs(float(values[0])) if len(values) else 0
        sizes[key[:3]] = max(sizes[key[:3]], size if size < np.inf else 0, _ROUNDING * (key.nature is Nature.PURE))
    for key in (key for key in keys if key.follower not in lines):
        difference = "it is gone" if key in before else "it is new"
        if key in before and key in after:
            difference = _difference(np.sort(expected[key]), np.sort(after[key]), sizes[key[:3]], has_limit)
        if difference:
            lines.setdefault(key[:3], f"{' / '.join(key[:3])} {key.row}: {difference}")
    return list(lines.values())


class Trial:
    """A subject, with the reading of it that most laws start from. That grows as they ask for more followers."""

    def __init__(self, subject, seed):
        self.subject, self.seed, self.reading = subject, seed, Reading(subject, ())

    def breaches_of(self, law, followers):
        """It raises `Exempt` where the law does not apply."""
        _check_fitted(self.reading)
        if law in IDENTITIES:
            return self._disagreements(IDENTITIES[law])
        before, after, becomes = CHANGES[law](self.subject, self.reading.fit, np.random.default_rng(self.seed))
        first = self.reading.of(followers) if before is self.subject else Reading(before, followers)
        return breaches(first, Reading(after, followers), becomes)

    def _disagreements(self, identity):
        """Whether a kind may refuse a directive is for tests/models/test_every_kind.py."""
        session, fit, lines = self.reading.new_session(), self.reading.fit, []
        try:
            for name, *routes in identity(self.subject, session, fit):
                expected, found = (np.ravel(np.array(values, float)) for values in routes)
                if difference := _difference(expected, found, _typical_size(expected), fit.solution.limit):
                    lines.append(f"{name}: {difference}")
        except glimpy.Fault as fault:
            if not (isinstance(fault, Unavailable) or any(words in fault.message for words in _FAIR_REFUSALS)):
                return [*lines, f"it is refused: {fault.message}"]
            if not lines:
                raise Exempt(fault.message) from None
        return lines
