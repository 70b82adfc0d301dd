"""Joint GLMs for a mean and its dispersion, and hierarchical and double hierarchical GLMs (HGLMs), by h-likelihood."""

from dataclasses import dataclass, replace

import numpy as np

from glimpy import limits
from glimpy.faults import Fault
from glimpy.formatting import unit_list
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Request
from glimpy.models.fit.choosing import register
from glimpy.models.one_predictor.modelled_dispersions import (
    ModelledDispersions,
    converged,
    count_dispersions,
    maximises_likelihood,
)
from glimpy.models.one_predictor.ordinary_start import ordinary_start
from glimpy.models.statement.model import (
    DISPERSION,
    ELIMINATE,
    ESTIMATED_K,
    HIERARCHY,
    NLFIT,
    RANDOM,
    Model,
    RandomTerm,
    term_text,
)
from glimpy.models.terms.coding import code
from glimpy.models.terms.other_estimates import Estimates
from glimpy.models.terms.random.groupings import vanished_warnings
from glimpy.models.terms.random.levels import Levels, dispersion_labels, levels_of, scale_model
from glimpy.models.unavailable import lacks
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.parts import Cells, Part
from glimpy.numeric.estimators.hierarchical.augmented import CONJUGATES, DISTRIBUTIONS, RandomPart
from glimpy.numeric.estimators.hierarchical.linked_glms import Structure, fit_linked
from glimpy.numeric.estimators.hierarchical.marginal_fits import fit_linked_with_k, with_observed_errors
from glimpy.numeric.mixed.estimates import Estimated
from glimpy.numeric.support.arrays import Floats
from glimpy.schema import NUMBERS, Field

_COLLAPSED = 1e-14
"""A scale below this share of the largest has gone to zero. The solver's floor is a tenth of this."""


@register
@dataclass(frozen=True, eq=False, repr=False)
class Hierarchical(ModelledDispersions):
    """`state` has the working coefficients of the dispersion models, with which a refit can hold them."""

    state: Floats

    name, title = "hierarchical", "a joint or hierarchical GLM"
    chosen_by, goes_with = (HIERARCHY, DISPERSION), (RANDOM, NLFIT, ELIMINATE, ESTIMATED_K)
    refusals = (
        ("$ELIMINATE cannot go with random terms or a nonlinear predictor", (ELIMINATE,)),
        ("k cannot be estimated beside a model for the scale, which does the same work", (ESTIMATED_K,)),
    )
    example = "$error p $random b gamma $fit a + x"

    profile_limits = lacks("it was fitted as linked GLMs, which give no profile")

    @classmethod
    def refused(cls, features: frozenset[str]) -> frozenset[str]:
        """Normal random terms alone make a mixed model, and a random factor takes the place of an eliminated one."""
        clashes = {
            RANDOM: HIERARCHY not in features,
            ELIMINATE: RANDOM in features or NLFIT in features,
            ESTIMATED_K: DISPERSION in features,
        }
        return super().refused(features) | {feature for feature in features if clashes.get(feature)}

    @classmethod
    def dumped(cls) -> list[Field]:
        return [*super().dumped(), Field("state", NUMBERS)]

    @classmethod
    def fit(cls, request: Request, held: Floats | None = None) -> "Hierarchical":
        """`held` is the state of another fit's dispersions, to be kept as they are."""
        start, model = ordinary_start(request), request.frame.model
        frame, problem = start.frame, start.problem
        levels, scale_levels = (
            [levels_of(frame, term) for term in terms] for terms in (model.random, model.dispersion_random)
        )
        scale, labels = scale_model(frame, levels)
        _check_size(levels, problem.design.width)
        _check_size(scale_levels, scale.width if isinstance(scale, Design) else 0)
        randoms = [_random_part(frame, term, found, "LAMBDA") for term, found in zip(model.random, levels)]
        in_scale = [
            _random_part(frame, term, found, "ALPHA") for term, found in zip(model.dispersion_random, scale_levels)
        ]
        parts, scale_parts = ([part for part, _ in group] for group in (randoms, in_scale))
        structure = Structure(scale, parts, scale_parts, model.reml, model.laplace, start.linearised)
        k = None
        if model.error.estimates_k:
            hierarchy, problem, k = fit_linked_with_k(problem, start.solution, structure, request.control)
        else:
            hierarchy = fit_linked(problem, start.solution, structure, request.control, held)
        _check_no_collapse(frame, hierarchy.scales)
        is_linear = problem.is_linear and start.linearised is None
        if held is None and not request.is_for_comparison and maximises_likelihood(model, is_linear):
            hierarchy = with_observed_errors(problem, structure, hierarchy, k.value if k else None)
        labels += [label for _, own in (*randoms, *in_scale) for label in own]
        fixed_scale = [Estimated(np.log([scale]), np.full(1, np.nan))] if isinstance(scale, float) else []
        dispersions = Estimates(tuple(labels), *np.hstack([*fixed_scale, *hierarchy.dispersions]))
        count = count_dispersions(request, dispersions, scale)
        for notice in vanished_warnings(dispersions.infinite):
            request.warn(notice)
        return cls.assembled(
            request.frame,
            start,
            hierarchy.solution,
            hierarchy.scales,
            hierarchy.leverages,
            list(zip(levels, hierarchy.effects)),
            dispersions=dispersions,
            likelihoods=hierarchy.likelihoods,
            dispersion_count=count,
            are_errors_final=True,
            state=hierarchy.state,
            estimated_shape=k,
        )

    def _observed_errors(self) -> Floats:
        return self.fit(Request(self.frame)).dispersions.errors

    def with_dispersions_held(self, smaller: Model) -> tuple[float, float]:
        other = self.fit(Request(replace(self.frame, model=smaller.holding_shape(self.k))), self.state)
        return other.likelihoods.marginal, converged(other).solution.df


def _check_no_collapse(frame: Frame, scales: Floats) -> None:
    """The likelihood rises without end as the scale of units that are fitted exactly goes to 0. The solver stops at a
    floor, where their weights are so large that the standard errors of the other estimates are lost to rounding."""
    if len(rows := np.flatnonzero(scales < _COLLAPSED * scales.max())):
        units = unit_list(np.unique(frame.units_of(rows)))
        message = f"the fit is exact at {units}, so the dispersion there goes to 0 and the likelihood has no maximum"
        raise Fault(message, "Merge that level with another in $DISPERSION, or use fewer terms.")


def _random_part(frame: Frame, term: RandomTerm, levels: Levels, name: str) -> tuple[RandomPart, list[str]]:
    """Also returns the labels of the coefficients of its dispersion model."""
    data, text, first = frame.data, term_text(term.term), levels.first
    for key in dict.fromkeys(atom.name for part in term.dispersion for atom in part):
        if not np.array_equal(data[key].values[first][levels.codes], frame.used(data[key].values)):
            raise Fault(f"{key} varies within the levels of {text}, so it cannot model their dispersion")
    distribution = term.distribution
    if distribution == "CONJUGATE":
        distribution = CONJUGATES.get(frame.family.name if name == "LAMBDA" else "gamma", "")
    if not distribution:
        raise Fault(f"the {frame.family.name} error has no conjugate here", "Choose NORMAL, GAMMA, BETA or INVERSE.")
    coding = code(term.dispersion, frame, first)
    part = Part(levels.codes, Cells.every(len(first)), None if levels.variate is None else frame.used(levels.variate))
    random = RandomPart(part, DISTRIBUTIONS[distribution], coding.design(data, len(first), first))
    return random, dispersion_labels(f"{name} {text}", coding.labels(data))


def _check_size(levels: list[Levels], width: int) -> None:
    counts = [len(found.labels) for found in levels]
    absorbed = max((len(found.labels) for found in levels if found.variate is None), default=0)
    hint = "The largest random factor is free; the levels of the others count as parameters."
    limits.PARAMETERS.check(width + sum(counts) - absorbed, hint)
    limits.ELIMINATED_CELLS.check((width + sum(counts) - absorbed) * absorbed, hint)
