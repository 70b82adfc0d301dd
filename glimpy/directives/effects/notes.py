"""The notes under a table of effects, and the warnings that go with it."""

from collections.abc import Iterator, Sequence

import numpy as np

from glimpy.directives.effects.words import RELATIVITY, Scale, bases_text, levels_of_row
from glimpy.formatting import listed
from glimpy.models.after_fit.effects.contrasts import Contrasts
from glimpy.models.after_fit.effects.decomposition import Effect
from glimpy.models.after_fit.effects.products import Product
from glimpy.models.after_fit.effects.tabulation import ALIASED, INFINITE, UNDETERMINED, Rows
from glimpy.models.after_fit.effects.variables import Players, Variable
from glimpy.models.fit.base import Fit
from glimpy.models.statement.expression_keys import function_name
from glimpy.models.statement.model import term_text
from glimpy.results import Notice
from glimpy.values.vectors import written
from glimpy.workspace.shown_names import ShownNames

OF_INTERACTIONS = "an interaction is what it adds to its margins; joint is it with them, as drawn"


def fits_of(contrasts: Contrasts | Product) -> list[Fit]:
    return list(contrasts.fits.values()) if isinstance(contrasts, Product) else [contrasts.fit]


def _times_exposure(offset: str | None) -> str:
    if offset is None:
        return ""
    inside = written(offset)[len("%LOG(") : -1]
    return f" * {inside}" if function_name(offset) == "%LOG" and inside.isidentifier() else f" * exp({written(offset)})"


def _notes_on_product(product: Product, blocks: Sequence[Rows]) -> Iterator[str]:
    yield f"the limits take {listed(list(product.fits))} as independent"
    yield f"the column '{product.variables.exposure_name}' is from the units of {product.lead}"
    if apart := [block.term for block in blocks if np.isnan(block.exposures).all()]:
        yield f"it is missing for {listed(apart)}, whose values are known only for other units"


def notes_on(
    contrasts: Contrasts | Product, effects: Sequence[Effect], blocks: Sequence[Rows], scale: Scale, names: ShownNames
) -> Iterator[str]:
    fits = fits_of(contrasts)
    if anchored := anchored_variables(contrasts, effects):
        yield f"at the base, {bases_text(anchored, names=names)}"
    if any(effect.is_centred for effect in effects):
        yield "a smooth is measured from its average over the data"
    if any(effect.edf is not None for effect in effects) or isinstance(contrasts, Product):
        yield from (note for fit in fits for note in fit.band_notes)
    if any(not block.levels for block in blocks):
        if scale.name == RELATIVITY:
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
        yield OF_INTERACTIONS
    if any(isinstance(own, Players) for effect in effects for own in effect.variables):
        yield "in a contest, the first player's effect counts for, and the second's against"
    if any(effect.is_partly_held for effect in effects):
        yield "held effects were given by $HOLD, so they have no error"
    if isinstance(contrasts, Product):
        yield from _notes_on_product(contrasts, blocks)
    if sampled := list(dict.fromkeys(name for block in blocks for name in block.sampled)):
        yield f"not every value of {listed(sampled)} has a row; (points=n) gives more"
    yield from filter(None, (fit.why_no_errors for fit in fits))


def anchored_variables(contrasts: Contrasts | Product, effects: Sequence[Effect]) -> list[Variable]:
    """The variables whose bases matter. That of a factor which is shown as it was held does not."""
    shown = [own for own in effects if not (own.is_wholly_held and own.variables[0].key in contrasts.as_given)]
    return list(dict.fromkeys(own for effect in shown for own in effect.anchored))


def _lacking_data(blocks: Sequence[Rows]) -> Iterator[Notice]:
    """One fit of a product may have no data at a level where another has exposure."""
    told = set[str]()
    for block in blocks:
        for name, share in block.shares.items():
            rows = np.flatnonzero(share.lacks_data & (block.exposures != 0))
            if len(rows) and told.isdisjoint(f"{name} {own.key}" for own in block.variables):
                told |= {f"{name} {own.key}" for own in block.variables if len(block.variables) == 1}
                cells = [levels_of_row(block, row, " with ") for row in rows.tolist()]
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
