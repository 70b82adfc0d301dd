"""The picture of an effect: one variable goes across, and each combination of the others has a series."""

from collections.abc import Iterator, Sequence
from functools import reduce
from operator import or_

import numpy as np

from glimpy.directives.effects.words import Scale, bases_text, level_text, name_of, term_name
from glimpy.models.after_fit.effects.contrasts import Contrasting, Figures
from glimpy.models.after_fit.effects.decomposition import Effect
from glimpy.models.after_fit.effects.tabulation import crossed, exposures_of
from glimpy.models.after_fit.effects.variables import MOST_VALUES, Variable
from glimpy.numeric.partitions.pieces import total
from glimpy.numeric.partitions.row_values import rowwise
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.results import Panel, Series, Spread, Surface
from glimpy.workspace.shown_names import ShownNames

_MOST_SERIES, _MOST_BANDS = 12, 5
_ALONG_CURVE, _ALONG_SURFACE, _BARS, _MOST_UNITS = 120, 41, 50, 1500
_SECTIONS = (0.1, 0.5, 0.9)
"""The quantiles of a second variate at which curves are drawn."""


def _is_discrete(variable: Variable) -> bool:
    return variable.has_levels or len(variable.distinct) <= 2


def _along(variable: Variable) -> Floats:
    """Where whole numbers are close enough to draw a curve through, a term may have no meaning between them."""
    distinct = variable.distinct
    if variable.is_complete and len(distinct) > _ALONG_CURVE / 6 and np.diff(distinct).max() < np.ptp(distinct) / 15:
        return np.union1d(distinct, [variable.base])
    even = np.linspace(distinct[0], distinct[-1], _ALONG_CURVE)
    values = variable.values[~np.isnan(variable.values)]
    return np.union1d(even, values if len(values) <= MOST_VALUES else [variable.base])


def _spread(variable: Variable, sections: Sequence[dict[Variable, float]], name: str) -> Spread:
    at = variable.values if _is_discrete(variable) else variable.distinct
    if len(at) > MOST_VALUES and not _is_discrete(variable):
        at = at[0] + (np.arange(_BARS) + 0.5) * np.ptp(at) / _BARS
    x, others, groups = np.arange(1.0, len(at) + 1) if _is_discrete(variable) else at, list(sections[0]), None
    # A section at one value of a variate has no units of its own.
    if others and all(map(_is_discrete, others)):
        cells = exposures_of([*others, variable], [*(own.values for own in others), at])
        groups = np.array([cells[tuple(np.searchsorted(own.values, s[own]) for own in others)] for s in sections])
    return Spread(x, variable.exposure_at(at), name, groups)


def _sections(others: Sequence[Variable]) -> tuple[list[dict[Variable, float]], int]:
    """The combinations that have most data, in their own order; and how many have any."""
    if not others:
        return [{}], 1
    values = [own.values if _is_discrete(own) else np.unique(own.typical(_SECTIONS)) for own in others]
    exposures, grids = exposures_of(others, values).ravel(), crossed(values)
    count = int(np.count_nonzero(exposures))
    chosen = np.sort(np.argsort(-exposures, kind="stable")[: min(count, _MOST_SERIES)])
    return [{own: float(grid[place]) for own, grid in zip(others, grids)} for place in chosen], count


def _members(across: Variable, section: dict[Variable, float]) -> Bools:
    """The units that have a section's levels."""
    members: Bools = rowwise(np.ones_like, across.observed, bool)
    for own, value in section.items():
        if _is_discrete(own):
            place = np.searchsorted(own.values, value)
            members &= reduce(or_, [places == place for places in own.places(own.values)])
    return members


def _extremes(observed: Floats, members: Bools) -> list[float]:
    known = observed[members & np.isfinite(observed)]
    return [known.min(), known.max()] if len(known) else []


def _counts(places: list[Ints], members: Bools, size: int) -> Ints:
    return np.bincount(np.concatenate([own[members] for own in places]), minlength=size + 1)[:size]


def _within_data(along: Floats, observed: Floats, members: Bools) -> Floats:
    """A curve for some levels goes only as far as their units do."""
    if not len(known := np.array(total(_extremes, observed, members))):
        return along
    return np.union1d(along[(along > known.min()) & (along < known.max())], [known.min(), known.max()])


def _drawable(values: Floats, scale: Scale) -> Floats:
    """Missing where they have no place on an axis."""
    return scale.shown(np.where(np.abs(values) < (100 if scale.is_ratio else 1e250), values, np.nan))


def _section(
    contrasts: Contrasting, effect: Effect, across: Variable, section: dict[Variable, float]
) -> tuple[Floats, Figures]:
    """Values of the variable that goes across, and the effect at each."""
    members = _members(across, section)
    along = across.values if _is_discrete(across) else _within_data(_along(across), across.observed, members)
    moved = {across: along} | {own: np.full(len(along), value) for own, value in section.items()}
    figures = contrasts.of(*effect.drawn, moved)
    if across.has_levels and figures.is_aliased.any():
        figures = figures.without(figures.is_aliased & (total(_counts, across.places(along), members, len(along)) == 0))
    return along, figures


def _series(
    across: Variable,
    sections: list[dict[Variable, float]],
    found: list[tuple[Floats, Figures]],
    scale: Scale,
    names: ShownNames,
) -> Iterator[Series]:
    for colour, (section, (x, figures)) in enumerate(zip(sections, found)):
        estimates, lower, upper = (_drawable(own, scale) for own in (figures.estimate, figures.lower, figures.upper))
        if _is_discrete(across):
            x = np.arange(1.0, len(x) + 1) + (colour - (len(sections) - 1) / 2) * min(0.7 / len(sections), 0.2)
        is_points = _is_discrete(across) or len(x) == 1
        if np.isfinite(lower).any() and (is_points or len(sections) <= _MOST_BANDS):
            yield Series(x, lower, "intervals" if is_points else "band", colour=colour, upper=upper)
        label = ", ".join(f"{name_of(own, names)} {level_text(own, value)}" for own, value in section.items())
        yield Series(x, estimates, "points" if is_points else "line", label, colour)


def _surface(
    contrasts: Contrasting, effect: Effect, across: Variable, up: Variable, scale: Scale, names: ShownNames
) -> Surface | None:
    x, y = (np.linspace(own.distinct[0], own.distinct[-1], _ALONG_SURFACE) for own in (across, up))
    figures = contrasts.of(*effect.drawn, dict(zip((across, up), crossed([x, y]))))
    heights = _drawable(figures.estimate, scale).reshape(len(x), -1)
    some = np.arange(0, len(across.observed), -(-len(across.observed) // _MOST_UNITS))
    surface = Surface(x, y, heights, name_of(up, names), (across.observed[some], up.observed[some]))
    return surface if np.isfinite(heights).mean() > 0.25 else None


def _ticks(across: Variable, series: Sequence[Series], spread: Spread) -> list[tuple[float, str]]:
    """A level with no point is starred, as a missing value is."""
    is_drawn = np.asarray(np.isfinite([own.y for own in series if own.style == "points"]).any(axis=0))
    labels = [level_text(across, value) + " *" * (not drawn) for value, drawn in zip(across.values, is_drawn)]
    return list(zip(spread.x.tolist(), labels))


def _title(effect: Effect, shown: int, count: int, names: ShownNames) -> str:
    title = f"{effect.equation.name}: " * bool(effect.equation.name) + term_name(effect.name, effect.variables, names)
    title += " (held)" if effect.is_wholly_held else " (partly held)" * effect.is_partly_held
    title += " with its margins" * bool(effect.joint)
    title += "" if effect.edf is None else f", {effect.edf:.2f} d.f."
    title += f", at {bases_text(effect.held, 3, names)}" if effect.held else ""
    return title + (f" (the largest {shown} of {count} groups)" if shown < count else "")


def panel_of(contrasts: Contrasting, effect: Effect, scale: Scale, bars: str, names: ShownNames) -> Panel:
    """`bars` says what the amounts of data are of."""
    variates = [own for own in effect.variables if not _is_discrete(own)]
    across = variates[0] if variates else max(effect.variables, key=lambda own: len(own.values))
    sections, count = _sections([own for own in effect.variables if own is not across])
    spread = _spread(across, sections, bars)
    ends = across.distinct[[0, -1]] if variates else np.array([0.5, len(across.values) + 0.5])
    found = [_section(contrasts, effect, across, section) for section in sections]
    series = list(_series(across, sections, found, scale, names))
    is_aliased = any((figures.is_aliased & np.isfinite(figures.estimate)).any() for _, figures in found)
    is_surface = len(variates) == len(effect.variables) == 2
    return Panel(
        [Series(ends, scale.shown(np.zeros(2)), "guide"), *series],
        name_of(across, names),
        scale.word,
        _title(effect, len(sections), count, names) + " (aliased)" * is_aliased,
        log_y=scale.is_ratio,
        x_ticks=[] if variates else _ticks(across, series, spread),
        spread=spread,
        surface=_surface(contrasts, effect, across, variates[1], scale, names) if is_surface else None,
    )
