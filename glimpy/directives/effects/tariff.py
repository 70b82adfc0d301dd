"""The table of effects, which under a log link is a tariff, in its forms for programs, the screen and a paper."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from glimpy.directives.effects.notes import OF_INTERACTIONS, anchored_variables, fits_of, notes_on
from glimpy.directives.effects.words import AS_TYPED, RELATIVITY, Scale, levels_of_row, name_of
from glimpy.formatting import reference_cell, with_limits
from glimpy.models.after_fit.effects.contrasts import Contrasts, Figures
from glimpy.models.after_fit.effects.decomposition import Effect
from glimpy.models.after_fit.effects.products import Product
from glimpy.models.after_fit.effects.tabulation import Rows
from glimpy.results import Column, Role, Table
from glimpy.values.vectors import written
from glimpy.workspace.shown_names import TIMES, ShownNames

_WITHOUT_JOINT = "the rows of an interaction are its extra effect, beyond the main effects"
_MOST_FOR_PAPER = 2000
"""A longer table goes into a document as it is on the screen, since putting each row into words takes time."""
_KEYS = ("estimate", "lower", "upper", "joint")
_RATIO_KEYS = ("ratio", "ratio_lower", "ratio_upper", "joint_ratio")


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


def _figures(contrasts: Contrasts | Product, blocks: Sequence[Rows], scale: Scale) -> list[Column]:
    """Programs get the effects on the scale of the predictor too."""
    own = Figures(*map(np.concatenate, zip(*(block.own for block in blocks))))
    joint = np.concatenate([(block.joint or block.own).estimate for block in blocks])
    is_plain = np.concatenate([np.full(len(block.remarks), block.joint is None) for block in blocks])
    percent, has_errors = f"{100 * contrasts.level:g}%", not any(fit.why_no_errors for fit in fits_of(contrasts))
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


def _narrowed(columns: Sequence[Column], remarks: Sequence[str]) -> list[Column]:
    """Leaves room on the screen for a column for each fit of a product. The limits share a heading, and a remark takes
    their place in a row that has no error."""
    lower, upper = limits = [own for own in columns if own.key.removeprefix("ratio_") in ("lower", "upper")][:2]
    if lower.heading is None:
        return list(columns)
    has_error = np.asarray(lower.values) < np.asarray(upper.values)
    moved = {row: remark for row, remark in enumerate(remarks) if remark and not has_error[row]}
    spanner = f"{lower.heading.removeprefix('lower ')} limits"
    narrow = {
        own.key: own._replace(heading=side, spanner=spanner, shown=shown)
        for own, side, shown in zip(limits, ("lower", "upper"), (moved, dict.fromkeys(moved, "")))
    }
    has_other_remarks = len(moved) < sum(map(bool, remarks))
    return [narrow.get(own.key, own) for own in columns if own.key != "remark" or has_other_remarks]


def _title(responses: Sequence[str], scale: Scale) -> str:
    plural = "relativities" if scale.word == RELATIVITY else f"{scale.word}s"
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
            label = levels_of_row(block, row, ", ") or term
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
    fits, remarks = fits_of(contrasts), [remark for block in blocks for remark in block.remarks]
    # An exposure comes back from its logarithm with an error in the last digit.
    exposures = np.array([float(f"{total:.13g}") for block in blocks for total in block.exposures])
    columns = [
        Column("exposure", contrasts.variables.exposure_name, exposures, "data"),
        *_figures(contrasts, blocks, scale),
        Column("remark", "remark" if any(remarks) else None, remarks, "text"),
    ]

    def notes(scale: Scale, names: ShownNames = AS_TYPED) -> list[str]:
        of_parts = fits[0].notes(digits)[:1] if any(block.equation.name for block in blocks) else []
        return [*dict.fromkeys(notes_on(contrasts, effects, blocks, scale, names)), *of_parts]

    keys = list(contrasts.fits) if isinstance(contrasts, Product) else [contrasts.fit.model.response or ""]
    for_programs = scale._replace(word=scale.name)
    responses = list(map(written, keys))
    bases = {own.name: own.level(own.base) for own in anchored_variables(contrasts, effects)}
    shown = [own._replace(heading=scale.word) if own.key == "ratio" else own for own in columns]
    if isinstance(contrasts, Product):
        shown = _narrowed(shown, remarks)
    shown = [*_labels(blocks, for_people=True), *shown]
    layout = paper = Table("effects", shown, _title(responses, scale), notes(scale), digits=digits)
    if len(remarks) <= _MOST_FOR_PAPER:
        heading = scale.word + f" ({100 * contrasts.level:g}% limits)" * (not any(fit.why_no_errors for fit in fits))
        footnotes = [_WITHOUT_JOINT if note == OF_INTERACTIONS else note for note in notes(scale, names)]
        paper = _for_paper(blocks, scale, (contrasts.variables.exposure_name, heading), names)
        paper = replace(paper, title=_title(list(map(names, keys)), scale), notes=footnotes)
    title, fields = _title(responses, for_programs), {"scale": scale.name, "base": bases}
    columns = [*_labels(blocks), *columns]
    return Table("effects", columns, title, notes(for_programs), None, digits, fields, layout, paper=paper)
