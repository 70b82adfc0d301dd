"""Warns where the imputations know less than the model that is fitted to them, which biases its estimates."""

from collections.abc import Iterator, Mapping

import numpy as np

from glimpy.formatting import listed
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Fit
from glimpy.models.pooled.imputed_values import ImputedValues
from glimpy.models.statement.expression_keys import bare
from glimpy.models.statement.imputation import Imputation
from glimpy.models.statement.model import term_text
from glimpy.results import Notice
from glimpy.values.steps import in_order, step_of
from glimpy.values.vectors import Step, Vector, written
from glimpy.workspace.workspace import Workspace

_MISSING = "%MIS"
_FEW_IMPUTATIONS = 0.05
"""The Monte Carlo error of an estimate is √(FMI/m) of its standard error. A note is given if FMI/m is above this."""


def _left_out(workspace: Workspace, frame: Frame, stated: Imputation) -> list[str]:
    """The model's vectors that are not named, nor made only from those that are, nor the one source of a named one."""
    named = [step_of(key, vector) for key in stated.names if isinstance(vector := workspace.names.get(key), Vector)]
    versions = {step.version for step in named}
    for step in named:
        if len(roots := {own.version for own in in_order([step]) if not own.inputs}) == 1:
            versions |= roots

    def is_known(key: str, vector: Vector) -> bool:
        known: set[Step] = set()
        for step in in_order([last := step_of(key, vector)]):
            if step.version in versions or (step.inputs and known.issuperset(step.inputs)):
                known.add(step)
        return key in stated.names or last in known

    # The imputation has allowed for what chose its units, and for a survival time's status, unless they are also terms.
    allowed_for = [
        key for key in stated.other_inputs if key != stated.weight or not np.ptp(frame.used(frame.stated_weights))
    ]
    implied = {source for key in allowed_for for source in frame.sources_of(key)}
    implied -= {source for term in frame.model.all_terms for atom in term for source in frame.sources_of(atom.name)}
    implied |= {key for key in (frame.model.survey and frame.model.survey.population,) if key}
    vectors = {key: own for key, own in frame.data.items() if key not in frame.derivations and key not in implied}
    return [written(key) for key, own in vectors.items() if own.values.std() != 0 and not is_known(key, own)]


def _unmodelled_terms(fit: Fit, imputed: set[str]) -> list[str]:
    """The interactions and curves of imputed vectors."""
    frame, found = fit.frame, []
    for term in fit.model.terms:
        own = [atom for atom in term if imputed.intersection(frame.sources_of(atom.name))]
        if own and (len(term) > 1 or any(atom.degree > 1 or frame.expansion_of(atom.name) for atom in own)):
            found.append(term_text(term))
    return found


def unfilled_warnings(unfilled: Mapping[str, Vector], imputed: ImputedValues) -> Iterator[Notice]:
    """For each vector that was calculated from an imputed one, but whose steps cannot be repeated."""
    for key, vector in unfilled.items():
        if vector.gaps is not None and (sources := [written(own) for own in vector.origins if own in imputed.fillings]):
            message = (
                f"{written(key)} was calculated from {listed(sources)}, but that cannot be repeated for the imputed "
                "values, so its gaps remain; calculate it again unit by unit, or name it in $IMPUTE"
            )
            yield Notice("not-recalculated", message, {"names": [written(key)]})


def notices(workspace: Workspace, fit: Fit) -> Iterator[Notice]:
    stated, frame = fit.model.imputation, fit.frame
    assert stated is not None
    if names := _left_out(workspace, frame, stated):
        message = (
            f"{listed(names)} {'is' if len(names) == 1 else 'are'} in the model but not in $IMPUTE, so the imputed "
            "values take no account of that, and estimates may be biased towards 0; name every vector of the model"
        )
        yield Notice("not-in-imputation", message, {"names": names})
    imputed = {key for key, vector in fit.stated_data.items() if vector is not frame.data[key]}
    if terms := _unmodelled_terms(fit, imputed - {fit.model.response}):
        message = f"the imputations allow for no interaction or curve, so {listed(terms)} may be biased towards 0"
        yield Notice("linear-imputation", message, {"terms": terms}, "note")
    for key in frame.derivations:
        if _MISSING in key and imputed.intersection(frame.sources_of(key)):
            message = (
                f"{written(bare(key))} is worked out after the gaps are filled, when no imputed value is missing; "
                "to mark the units that were, $CALCULATE a vector and use that"
            )
            yield Notice("no-longer-missing", message)
    if fit.model.masses:
        message = (
            "the mass points of the imputations are matched by their order, so their own estimates are sound only "
            "if they are well apart; the other estimates and the predictions do not depend on that"
        )
        yield Notice("matched-masses", message)
    if fit.takes_times and imputed.intersection(frame.sources_of(fit.model.response or "")):
        message = "the survival times were imputed as if none were censored; $KEEP only the units that have times"
        yield Notice("imputed-times", message)
    if (most := np.nan_to_num(fit.missing_information).max(initial=0)) > _FEW_IMPUTATIONS * stated.data_sets:
        message = (
            f"up to {most:.0%} of the information is missing, so another seed could change the results; "
            f"about {round(100 * most, -1):.0f} imputations would steady them"
        )
        yield Notice("few-imputations", message, kind="note")
