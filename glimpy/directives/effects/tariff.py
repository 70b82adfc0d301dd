"""The table of effects, which under a log link is a tariff."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from glimpy.formatting import brief, listed
from glimpy.models.after_fit.effects.contrasts import Contrasts, Equation, Figures
from glimpy.models.after_fit.effects.decomposition import Effect
from glimpy.models.after_fit.effects.tabulation import ALIASED, INFINITE, UNDETERMINED, Rows
from glimpy.models.after_fit.effects.variables import Players, Variable
from glimpy.models.fit.base import Fit
from glimpy.models.statement.expression_keys import function_name
from glimpy.models.statement.model import term_text
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Column, Notice, Table
from glimpy.values.vectors import written

_RELATIVITY = "relativity"
_KEYS = ("estimate", "lower", "upper", "joint")
_RATIO_KEYS = ("ratio", "ratio_lower", "ratio_upper", "joint_ratio")


class Scale(NamedTuple):
    """That on which effects are shown: as they are, or if `is_ratio` as their antilogs."""

    name: str
    is_ratio: bool

    @classmethod
    def of(cls, fit: Fit, equations: Sequence[Equation]) -> "Scale":
        name = _RELATIVITY if fit.is_rate and len(equations) == 1 else fit.ratio_name
        return cls(name, True) if name and all(own.has_ratio for own in equations) else cls("effect", False)

    def shown(self, values: Floats) -> Floats:
        return np.exp(values) if self.is_ratio else values


def _text(level: str | float) -> str:
    return level if isinstance(level, str) else f"{level:.6g}" if level % 1 else brief(level)


def level_text(variable: Variable, value: float) -> str:
    return _text(variable.level(value))


def bases_text(variables: Sequence[Variable], most: int = 12) -> str:
    return listed([f"{own.name}={level_text(own, own.base)}" for own in variables], most)


def _labels(blocks: Sequence[Rows]) -> list[Column]:
    """A column of levels for each variable of the largest term, so that a spreadsheet can look them up."""

    def column(key: str, heading: str, each: Sequence[Sequence[str | float | None]]) -> Column:
        return Column(key, heading, [label for own in each for label in own], "text")

    columns = [column("term", "term", [[own.term] * len(own.remarks) for own in blocks])]
    if any(own.equation.name for own in blocks):
        columns.insert(0, column("part", "part", [[own.equation.name] * len(own.remarks) for own in blocks]))
    for place in range(max(len(own.levels) for own in blocks)):
        each = [own.levels[place] if place < len(own.levels) else [None] * len(own.remarks) for own in blocks]
        heading = f"level {place + 1}" if place else "level"
        columns.append(column(heading.replace(" ", "_"), heading, each))
    return columns


def _figures(contrasts: Contrasts, blocks: Sequence[Rows], scale: Scale) -> list[Column]:
    """Programs get the effects on the scale of the predictor too."""
    own = Figures(*map(np.concatenate, zip(*(block.own for block in blocks))))
    joint = np.concatenate([(block.joint or block.own).estimate for block in blocks])
    is_plain = np.concatenate([np.full(len(block.remarks), block.joint is None) for block in blocks])
    percent, has_errors = f"{100 * contrasts.level:g}%", not contrasts.fit.why_no_errors
    limits = [f"{side} {percent}" if has_errors else None for side in ("lower", "upper")]
    headings, values = [scale.name, *limits, None if is_plain.all() else "joint"], (own.estimate, *own[2:4], joint)
    keys = _RATIO_KEYS if scale.is_ratio else _KEYS
    columns = [Column(key, heading, scale.shown(figure)) for key, heading, figure in zip(keys, headings, values)]
    columns[-1] = columns[-1]._replace(shown=dict.fromkeys(np.flatnonzero(is_plain).tolist(), ""))
    columns.insert(1, Column("se", "s.e." if has_errors and not scale.is_ratio else None, own.error))
    return columns + [Column(key, None, figure) for key, figure in zip(_KEYS, values) if scale.is_ratio]


def _times_exposure(offset: str | None) -> str:
    if offset is None:
        return ""
    inside = written(offset)[len("%LOG(") : -1]
    return f" * {inside}" if function_name(offset) == "%LOG" and inside.isidentifier() else f" * exp({written(offset)})"


def _notes(contrasts: Contrasts, effects: Sequence[Effect], blocks: Sequence[Rows], scale: Scale) -> Iterator[str]:
    fit, model = contrasts.fit, contrasts.fit.model
    if anchored := _anchored(effects):
        yield f"at the base, {bases_text(anchored)}"
    if any(effect.is_centred for effect in effects):
        yield "a smooth is measured from its average over the data"
    if any(effect.edf is not None for effect in effects):
        yield from fit.band_notes
    if any(not block.levels for block in blocks):
        if scale.name == _RELATIVITY:
            yield f"the mean is the base * a relativity for each term{_times_exposure(model.offset)}"
        elif model.offset:
            yield f"the base leaves out the offset {written(model.offset)}"
        yield from fit.prediction_notes
    elif model.eliminated:
        yield f"these are within {listed([term_text(term) for term in model.eliminated])}, so there is no one base"
    if not fit.predictor.is_linear:
        yield "each vector moves with the others at the base, so the effects need not add up"
    if any(block.joint for block in blocks):
        yield "an interaction is what it adds to its margins; joint is it with them, as drawn"
    if any(isinstance(own, Players) for effect in effects for own in effect.variables):
        yield "in a contest, the first player's effect counts for, and the second's against"
    if sampled := list(dict.fromkeys(name for block in blocks for name in block.sampled)):
        yield f"not every value of {listed(sampled)} has a row; (points=n) gives more"
    if fit.why_no_errors:
        yield fit.why_no_errors


def _anchored(effects: Sequence[Effect]) -> list[Variable]:
    """The variables whose bases matter."""
    return list(dict.fromkeys(own for effect in effects for own in effect.anchored))


def table(contrasts: Contrasts, effects: Sequence[Effect], blocks: Sequence[Rows], scale: Scale, digits: int) -> Table:
    fit, remarks = contrasts.fit, [remark for block in blocks for remark in block.remarks]
    # An exposure comes back from its logarithm with an error in the last digit.
    exposures = np.array([float(f"{total:.13g}") for block in blocks for total in block.exposures])
    columns = [
        *_labels(blocks),
        Column("exposure", contrasts.variables.exposure_name, exposures, "data"),
        *_figures(contrasts, blocks, scale),
        Column("remark", "remark" if any(remarks) else None, remarks, "text"),
    ]
    response, notes = written(fit.model.response or ""), list(_notes(contrasts, effects, blocks, scale))
    if any(block.equation.name for block in blocks):
        notes += fit.notes(digits)[:1]
    plural = "relativities" if scale.name == _RELATIVITY else f"{scale.name}s"
    title = f"{plural} for {response}" if scale.is_ratio else f"effects on the predictor of {response}"
    bases = {own.name: own.level(own.base) for own in _anchored(effects)}
    return Table("effects", columns, title, notes, digits=digits, fields={"scale": scale.name, "base": bases})


def warnings(fit: Fit, blocks: Sequence[Rows]) -> Iterator[Notice]:
    def terms_with(*remarks: str) -> list[str]:
        return list(dict.fromkeys(block.term for block in blocks if not set(remarks).isdisjoint(block.remarks)))

    if terms := terms_with(ALIASED):
        message = (
            f"the data do not determine every effect of {listed(terms)}: those marked aliased take the aliased "
            "estimates as 0, which is one choice of many, so they have no limits"
        ) + " unless they are smooths" * bool(fit.smooth_terms)
        yield Notice("not-estimable", message, {"terms": terms})
    if terms := terms_with(INFINITE, UNDETERMINED):
        message = f"some effects of {listed(terms)} are infinite or have no value, and are not drawn"
        # Only a base that is itself at a limit leaves a term with nothing else.
        is_base_lost = any(not (block.own.error > 0).any() and block.term in terms for block in blocks)
        advice = "; another base, as in (base=largest), may give more of them" * is_base_lost
        yield Notice("not-estimable", message + advice, {"terms": terms})
    if fit.model_covariance:
        unsure = [
            block.term
            for block in blocks
            if any(not remark and np.isnan(error) for remark, error in zip(block.remarks, block.own.error))
        ]
        if unsure:
            yield Notice("singular-covariance", f"the robust covariance gives no limits for some of {listed(unsure)}")
