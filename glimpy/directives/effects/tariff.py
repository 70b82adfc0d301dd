"""The table of effects, which under a log link is a tariff."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import brief, listed, reference_cell, with_limits
from glimpy.models.after_fit.effects.contrasts import Contrasts, Equation, Figures
from glimpy.models.after_fit.effects.decomposition import Effect
from glimpy.models.after_fit.effects.products import Product
from glimpy.models.after_fit.effects.tabulation import ALIASED, INFINITE, UNDETERMINED, Rows
from glimpy.models.after_fit.effects.variables import Players, Variable
from glimpy.models.fit.base import Fit
from glimpy.models.statement.expression_keys import function_name
from glimpy.models.statement.model import term_text
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Column, Notice, Role, Table
from glimpy.values.vectors import written
from glimpy.workspace.shown_names import TIMES, ShownNames

_RELATIVITY, _EFFECT = "relativity", "effect"
_OF_INTERACTIONS = "an interaction is what it adds to its margins; joint is it with them, as drawn"
_WITHOUT_JOINT = "the rows of an interaction are its extra effect, beyond the main effects"
_TYPED = ShownNames({})
_KEYS = ("estimate", "lower", "upper", "joint")
_RATIO_KEYS = ("ratio", "ratio_lower", "ratio_upper", "joint_ratio")


class Scale(NamedTuple):
    """That on which effects are shown: as they are, or if `is_ratio` as their antilogs.

    Programs are given its `name`, which is "relativity" under any log link. People read the `word`, which is that only
    for a tariff.
    """

    name: str
    is_ratio: bool
    word: str

    @classmethod
    def of(cls, fit: Fit, equations: Sequence[Equation], is_tariff: bool) -> "Scale":
        name = _RELATIVITY if fit.is_rate and len(equations) == 1 else fit.ratio_name
        if not (name and all(own.has_ratio for own in equations)):
            name = _EFFECT
        if is_tariff and name != _RELATIVITY:
            raise Fault(
                "a tariff needs a log link, and a mean that is a product of relativities", "Leave out (tariff)."
            )
        return cls(name, name != _EFFECT, name if is_tariff or name == _EFFECT else fit.ratio_name or "ratio")

    def shown(self, values: Floats) -> Floats:
        return np.exp(values) if self.is_ratio else values


def _text(level: str | float) -> str:
    return level if isinstance(level, str) else f"{level:.6g}" if level % 1 else brief(level)


def _shown(variable: Variable, level: str | float) -> str:
    return variable.bands.get(level) or _text(level)


def _cell_text(block: Rows, row: int, joint: str) -> str:
    return joint.join(_shown(own, levels[row]) for own, levels in zip(block.variables, block.levels))


def level_text(variable: Variable, value: float) -> str:
    return _shown(variable, variable.level(value))


def name_of(variable: Variable, names: ShownNames) -> str:
    """The name of $LABEL, if it has one."""
    return (
        names(variable.key) + ("" if variable.column is None else f" ({variable.column + 1})")
        if variable.key in names.labels
        else variable.name
    )


def term_name(term: str, variables: Sequence[Variable], names: ShownNames) -> str:
    """A term keeps the name by which it can be typed, unless $LABEL has named a vector in it."""
    if any(own.key in names.labels for own in variables):
        return TIMES.join(name_of(own, names) for own in variables)
    return term


def bases_text(variables: Sequence[Variable], most: int = 12, names: ShownNames = _TYPED) -> str:
    return listed([f"{name_of(own, names)}={level_text(own, own.base)}" for own in variables], most)


def _labels(blocks: Sequence[Rows], for_people: bool = False) -> list[Column]:
    """A column of levels for each variable of the largest term, so that a spreadsheet can look them up. People see the
    limits of a band in place of its number, and programs get both."""

    def column(key: str, heading: str, each: Sequence[Sequence[str | float | None]]) -> Column:
        return Column(key, heading, [label for own in each for label in own], "text")

    columns = [column("term", "term", [[own.term] * len(own.remarks) for own in blocks])]
    if any(own.equation.name for own in blocks):
        columns.insert(0, column("part", "part", [[own.equation.name] * len(own.remarks) for own in blocks]))
    for place in range(max(len(own.levels) for own in blocks)):
        each: list[Sequence[str | float | None]]
        each = [own.levels[place] if place < len(own.levels) else [None] * len(own.remarks) for own in blocks]
        limits = [own.variables[place].bands if place < len(own.levels) else {} for own in blocks]
        bands = [[None if level is None else own.get(level) for level in levels] for own, levels in zip(limits, each)]
        if for_people:
            each = [[band or level for band, level in zip(*pair)] for pair in zip(bands, each)]
        number = f" {place + 1}" if place else ""
        columns.append(column(f"level{number}".replace(" ", "_"), f"level{number}", each))
        if any(limits) and not for_people:
            columns.append(column(f"band{number}".replace(" ", "_"), f"band{number}", bands))
    return columns


def _fits(contrasts: Contrasts | Product) -> list[Fit]:
    return list(contrasts.fits.values()) if isinstance(contrasts, Product) else [contrasts.fit]


def _figures(contrasts: Contrasts | Product, blocks: Sequence[Rows], scale: Scale) -> list[Column]:
    """Programs get the effects on the scale of the predictor too."""
    own = Figures(*map(np.concatenate, zip(*(block.own for block in blocks))))
    joint = np.concatenate([(block.joint or block.own).estimate for block in blocks])
    is_plain = np.concatenate([np.full(len(block.remarks), block.joint is None) for block in blocks])
    percent, has_errors = f"{100 * contrasts.level:g}%", not any(fit.why_no_errors for fit in _fits(contrasts))
    limits = [f"{side} {percent}" if has_errors else None for side in ("lower", "upper")]
    headings, values = [scale.name, *limits, None if is_plain.all() else "joint"], (own.estimate, *own[2:4], joint)
    keys = _RATIO_KEYS if scale.is_ratio else _KEYS
    columns = [Column(key, heading, scale.shown(figure)) for key, heading, figure in zip(keys, headings, values)]
    columns[-1] = columns[-1]._replace(shown=dict.fromkeys(np.flatnonzero(is_plain).tolist(), ""))
    columns.insert(1, Column("se", "s.e." if has_errors and not scale.is_ratio else None, own.error))
    for name in blocks[0].shares:
        shares = np.concatenate([block.shares[name].estimate for block in blocks])
        columns.append(Column(f"of_{name}", name, scale.shown(shares)))
    return columns + [Column(key, None, figure) for key, figure in zip(_KEYS, values) if scale.is_ratio]


def _times_exposure(offset: str | None) -> str:
    if offset is None:
        return ""
    inside = written(offset)[len("%LOG(") : -1]
    return f" * {inside}" if function_name(offset) == "%LOG" and inside.isidentifier() else f" * exp({written(offset)})"


def _notes_on_product(product: Product, blocks: Sequence[Rows]) -> Iterator[str]:
    yield f"the limits take {listed(list(product.fits))} as independent"
    yield f"the column of {product.variables.exposure_name} is that of {product.lead}"
    if apart := [block.term for block in blocks if np.isnan(block.exposures).all()]:
        yield f"the units of {product.lead} have no known values of {listed(apart)}, so that column is missing there"


def _notes(
    contrasts: Contrasts | Product, effects: Sequence[Effect], blocks: Sequence[Rows], scale: Scale, names: ShownNames
) -> Iterator[str]:
    fits = _fits(contrasts)
    if anchored := _anchored(contrasts, effects):
        yield f"at the base, {bases_text(anchored, names=names)}"
    if any(effect.is_centred for effect in effects):
        yield "a smooth is measured from its average over the data"
    if any(effect.edf is not None for effect in effects) or isinstance(contrasts, Product):
        yield from (note for fit in fits for note in fit.band_notes)
    if any(not block.levels for block in blocks):
        if scale.name == _RELATIVITY:
            exposures = "".join(_times_exposure(fit.model.offset) for fit in fits)
            yield f"the mean is the base * a {scale.word} for each term{exposures}"
        elif offset := fits[0].model.offset:
            yield f"the base leaves out the offset {written(offset)}"
        yield from (note for fit in fits for note in fit.prediction_notes)
    elif eliminated := fits[0].model.eliminated:
        yield f"these are within {listed([term_text(term) for term in eliminated])}, so there is no one base"
    if not fits[0].predictor.is_linear:
        yield "each vector moves with the others at the base, so the effects need not add up"
    if any(block.joint for block in blocks):
        yield _OF_INTERACTIONS
    if any(isinstance(own, Players) for effect in effects for own in effect.variables):
        yield "in a contest, the first player's effect counts for, and the second's against"
    if any(effect.is_partly_held for effect in effects):
        yield "what is held was given by $HOLD, and adds nothing to the limits"
    if isinstance(contrasts, Product):
        yield from _notes_on_product(contrasts, blocks)
    if sampled := list(dict.fromkeys(name for block in blocks for name in block.sampled)):
        yield f"not every value of {listed(sampled)} has a row; (points=n) gives more"
    yield from filter(None, (fit.why_no_errors for fit in fits))


def _anchored(contrasts: Contrasts | Product, effects: Sequence[Effect]) -> list[Variable]:
    """The variables whose bases matter. That of a factor which is shown as it was held does not."""
    shown = [own for own in effects if not (own.is_wholly_held and own.variables[0].key in contrasts.as_given)]
    return list(dict.fromkeys(own for effect in shown for own in effect.anchored))


def _title(responses: Sequence[str], scale: Scale) -> str:
    plural = "relativities" if scale.word == _RELATIVITY else f"{scale.word}s"
    response = " * ".join(responses)
    return f"{plural} for {response}" if scale.is_ratio else f"effects on the predictor of {response}"


def _cell(block: Rows, row: int, scale: Scale) -> str:
    """An effect with its limits, as a paper gives it."""
    estimate, error, lower, upper = (figure[row] for figure in block.own[:4])
    remark = block.remarks[row]
    if not np.isfinite(estimate):
        return remark
    if estimate == 0 and error == 0 and not remark:
        return reference_cell(scale.is_ratio)
    estimate, lower, upper = scale.shown(
        np.array([estimate, lower, upper] if error > 0 else [estimate, np.nan, np.nan])
    )
    text = with_limits(estimate, lower, upper, scale.is_ratio)
    return f"{text}, {remark}" if remark else text


def _for_paper(blocks: Sequence[Rows], scale: Scale, headings: tuple[str, str], names: ShownNames) -> Table:
    """A row names each term, and its levels are indented below. `headings` are for the exposure and the effect."""
    lines, roles = list[tuple[str, str, str]](), dict[int, Role]()
    for block in blocks:
        term = f"{block.equation.name}: " * bool(block.equation.name)
        term += TIMES.join(name_of(own, names) for own in block.variables) or "Base"
        if block.levels:
            roles[len(lines)] = "group"
            lines.append((term, "", ""))
        for row, exposure in enumerate(block.exposures):
            if block.levels:
                roles[len(lines)] = "level"
            label = _cell_text(block, row, ", ") or term
            amount = "" if np.isnan(exposure) else f"{exposure:,.0f}" if exposure >= 100 else f"{exposure:.3g}"
            lines.append((label, amount, _cell(block, row, scale)))
    labels, *figures = zip(*lines)
    columns = [Column(heading, heading.capitalize(), own, "formatted") for heading, own in zip(headings, figures)]
    return Table("effects", [Column("term", "", labels, "text"), *columns], roles=roles)


def table(
    contrasts: Contrasts | Product,
    effects: Sequence[Effect],
    blocks: Sequence[Rows],
    scale: Scale,
    digits: int,
    names: ShownNames,
) -> Table:
    fits, remarks = _fits(contrasts), [remark for block in blocks for remark in block.remarks]
    # An exposure comes back from its logarithm with an error in the last digit.
    exposures = np.array([float(f"{total:.13g}") for block in blocks for total in block.exposures])
    columns = [
        Column("exposure", contrasts.variables.exposure_name, exposures, "data"),
        *_figures(contrasts, blocks, scale),
        Column("remark", "remark" if any(remarks) else None, remarks, "text"),
    ]

    def notes(scale: Scale, names: ShownNames = _TYPED) -> list[str]:
        of_parts = fits[0].notes(digits)[:1] if any(block.equation.name for block in blocks) else []
        return [*dict.fromkeys(_notes(contrasts, effects, blocks, scale, names)), *of_parts]

    keys, for_programs = [fit.model.response or "" for fit in fits], scale._replace(word=scale.name)
    responses, bases = (
        list(map(written, keys)),
        {own.name: own.level(own.base) for own in _anchored(contrasts, effects)},
    )
    shown = [own._replace(heading=scale.word) if own.key == "ratio" else own for own in columns]
    has_limits = any(column.key.endswith("lower") and column.heading for column in columns)
    heading = scale.word + f" ({100 * contrasts.level:g}% limits)" * has_limits
    footnotes = [_WITHOUT_JOINT if note == _OF_INTERACTIONS else note for note in notes(scale, names)]
    paper = _for_paper(blocks, scale, (contrasts.variables.exposure_name, heading), names)
    return Table(
        "effects",
        [*_labels(blocks), *columns],
        _title(responses, for_programs),
        notes(for_programs),
        digits=digits,
        fields={"scale": scale.name, "base": bases},
        layout=Table(
            "effects",
            [*_labels(blocks, for_people=True), *shown],
            _title(responses, scale),
            notes(scale),
            digits=digits,
        ),
        paper=replace(paper, title=_title(list(map(names, keys)), scale), notes=footnotes),
    )


def _lacking_data(blocks: Sequence[Rows]) -> Iterator[Notice]:
    """One fit of a product may have no data at a level where another has exposure."""
    told = set[str]()
    for block in blocks:
        for name, share in block.shares.items():
            rows = np.flatnonzero(share.lacks_data & (block.exposures != 0))
            if len(rows) and told.isdisjoint(f"{name} {own.key}" for own in block.variables):
                told |= {f"{name} {own.key}" for own in block.variables if len(block.variables) == 1}
                cells = [_cell_text(block, row, " with ") for row in rows.tolist()]
                message = (
                    f"{name} has no data where {block.term} is {listed(cells)}, so the tariff has no relativity there; "
                    "group levels with $MAP, or give their effects with $HOLD"
                )
                yield Notice("no-relativity", message, {"fit": name, "term": block.term, "levels": cells})


def warnings(fits: Sequence[Fit], blocks: Sequence[Rows]) -> Iterator[Notice]:
    def terms_with(*remarks: str) -> list[str]:
        return list(dict.fromkeys(block.term for block in blocks if not set(remarks).isdisjoint(block.remarks)))

    if terms := terms_with(ALIASED):
        message = (
            f"the data do not determine every effect of {listed(terms)}: those marked aliased take the aliased "
            "estimates as 0, which is one choice of many, so they have no limits"
        ) + " unless they are smooths" * any(fit.smooth_terms for fit in fits)
        yield Notice("not-estimable", message, {"terms": terms})
    if terms := terms_with(INFINITE, UNDETERMINED):
        message = f"some effects of {listed(terms)} are infinite or have no value, and are not drawn"
        # Only a base that is itself at a limit leaves a term with nothing else.
        is_base_lost = any(not (block.own.error > 0).any() and block.term in terms for block in blocks)
        advice = "; another base, as in (base=largest), may give more of them" * is_base_lost
        yield Notice("not-estimable", message + advice, {"terms": terms})
    yield from _lacking_data(blocks)
    if any(fit.model_covariance for fit in fits) and not any(fit.why_no_errors for fit in fits[1:]):
        unsure = [
            block.term
            for block in blocks
            if any(not remark and np.isnan(error) for remark, error in zip(block.remarks, block.own.error))
        ]
        if unsure:
            yield Notice("singular-covariance", f"the robust covariance gives no limits for some of {listed(unsure)}")
