"""The registered kinds of model, and which of them a statement asks for."""

from functools import cache
from importlib import import_module
from typing import TypeVar

from glimpy.faults import Fault
from glimpy.models.fit.base import Fit
from glimpy.models.statement.model import (
    BOUNDS,
    CENSOR,
    CONDITIONAL,
    CORRELATED,
    DISPERSION,
    ELIMINATE,
    ERROR,
    ESTIMATED_K,
    ESTIMATED_POWER,
    HIERARCHY,
    IN_PARAMETERS,
    METHOD,
    NLFIT,
    QUADRATURE,
    RANDOM,
    SERIAL,
    SMOOTH,
    TRUNCATE,
)

Kind = TypeVar("Kind", bound=type[Fit])
KINDS: dict[str, type[Fit]] = {}
_FOLDERS = ("glimpy.models.methods", "glimpy.models.responses")
_HOW_TO_CLEAR = "Each of these directives is cleared by giving it nothing; $DISPLAY M shows what is set."
GEE_INSTEAD = "Under the other errors and links of a GLM, clear $SERIAL and use $GEE g AR1."
_INSTEAD: dict[tuple[str, ...], str] = {
    (METHOD + "FIRTH",): "$PENALTY RIDGE also keeps the estimates finite, under any error.",
    (ERROR + "COX", DISPERSION): "$ERROR WEIBULL takes $DISPERSION, and $ELIMINATE gives a Cox model strata.",
    (ERROR + "COX", CENSOR): "$ERROR WEIBULL has proportional hazards too, and takes $CENSOR.",
    (ERROR + "COX", TRUNCATE): "$ERROR (ENTRY=t0) COX allows for late entry.",
    (ERROR + "MULTINOMIAL", DISPERSION): "$ERROR ORDINAL takes $DISPERSION; $COVARIANCE ROBUST goes with either.",
    (CONDITIONAL, RANDOM): "$COVARIANCE CLUSTER allows for groups of matched sets.",
    (CONDITIONAL, DISPERSION): "$COVARIANCE ROBUST allows for overdispersion in matched sets.",
    (SERIAL, ELIMINATE): "With $SERIAL, put the factor in the formula of $FIT, or in $RANDOM.",
}
"""Advice for a refused model that has these features."""
_NEEDING = {RANDOM: (CORRELATED, QUADRATURE, HIERARCHY, IN_PARAMETERS), ELIMINATE: (CONDITIONAL,), NLFIT: (BOUNDS,)}
"""The features that go when another is left out."""


def register(kind: Kind) -> Kind:
    """Each of a kind's `error_codes` becomes a word of $ERROR, and a feature that chooses it."""
    kind.chosen_by += tuple(ERROR + name.upper() for name in kind.error_codes)
    KINDS[kind.name] = kind
    return kind


@cache
def _import_all() -> None:
    import pkgutil

    for folder in _FOLDERS:
        for module in pkgutil.walk_packages(import_module(folder).__path__, f"{folder}."):
            import_module(module.name)


def all_kinds() -> dict[str, type[Fit]]:
    _import_all()
    return dict(sorted(KINDS.items()))


def all_examples() -> dict[str, str]:
    """Returns scripts for the library's sample, on which every model is tested."""
    return {name: example for kind in all_kinds().values() for name, example in kind.examples().items()}


def named(name: str) -> type[Fit]:
    return KINDS.get(name) or all_kinds()[name]


def response_kinds() -> dict[str, type[Fit]]:
    """The errors that are not a GLM's, in the order of their codes, each with the kind that fits it."""
    found = {name: kind for kind in all_kinds().values() for name in kind.error_codes}
    return dict(sorted(found.items(), key=lambda item: item[1].error_codes[item[0]]))


def methods() -> list[str]:
    """Returns the words by which $METHOD chooses a kind."""
    features = (feature for kind in all_kinds().values() for feature in kind.chosen_by)
    return [feature.removeprefix(METHOD) for feature in features if feature.startswith(METHOD)]


def _best_kind(features: frozenset[str]) -> type[Fit] | None:
    # A plain GLM is spared the import of all the others.
    import_module("glimpy.models.methods.glm.plain")
    if features.issubset(KINDS["glm"].goes_with):
        return KINDS["glm"]
    return _best_of(tuple(all_kinds()), features)


@cache
def _best_of(names: tuple[str, ...], features: frozenset[str]) -> type[Fit] | None:
    kinds = (KINDS[name] for name in names)
    willing = [kind for kind in kinds if kind.is_chosen_by(features) and not kind.refused(features)]

    def preference(kind: type[Fit]) -> tuple[bool, int]:
        """A kind that is chosen by a feature is preferred to one that only allows it."""
        return not kind.is_last_resort, len(features.intersection(kind.chosen_by))

    return max(willing, key=preference, default=None)


def _way_that_works(features: frozenset[str]) -> str:
    """Suggests the nearest models that can be fitted, and says which one feature could be left out."""
    hints = [hint for pair, hint in _INSTEAD.items() if features.issuperset(pair)]
    droppable = sorted(f for f in features if _best_kind(features - {f, *_NEEDING.get(f, ())}))
    if SERIAL in features and any(f.startswith(ERROR) or f in (ESTIMATED_K, ESTIMATED_POWER) for f in features):
        hints.append(f"$SERIAL needs Normal errors. {GEE_INSTEAD}")
    if SMOOTH in droppable:
        hints.append("%NS(x,df), a spline with given d.f., goes with any model.")
    if droppable := [feature for feature in droppable if not feature.startswith(ERROR)]:
        hints.append(f"It can be fitted without {', or without '.join(droppable)}.")
    return " ".join([*hints, _HOW_TO_CLEAR])


def kind_for(features: frozenset[str]) -> type[Fit]:
    """Returns the kind that is chosen by some of these features and goes with the rest, or says why there is none."""
    if found := _best_kind(features):
        return found
    chosen = [kind for kind in all_kinds().values() if kind.is_chosen_by(features) and not kind.is_last_resort]
    # The response's own kind speaks first, and then the one that refuses least.
    chosen = sorted(chosen, key=lambda kind: (not kind.error_codes, len(kind.refused(features)))) or [KINDS["glm"]]
    for kind in chosen[: 1 if chosen[0].error_codes else None]:
        for message, concerned in kind.refusals:
            if not kind.refused(features).isdisjoint(concerned):
                raise Fault(message, _way_that_works(features))
    refused = " or ".join(sorted(chosen[0].refused(features)))
    raise Fault(f"{chosen[0].title} cannot go with {refused}", _way_that_works(features))
