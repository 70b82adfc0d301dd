"""Normal random terms in the linear predictors of any likelihood: their design, estimates, limits and warnings."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from glimpy import limits
from glimpy.faults import Fault
from glimpy.formatting import listed
from glimpy.models.data.frame import Frame
from glimpy.models.statement.model import IN_DISPERSION, term_text
from glimpy.models.terms.coding import Data
from glimpy.models.terms.other_estimates import ESTIMATES, Estimates
from glimpy.models.terms.random.groupings import Groupings, Slot
from glimpy.models.terms.several_predictors import SeveralPredictors
from glimpy.numeric.laplace.effects import Effects
from glimpy.numeric.likelihood.heavy_tails import TrapezoidalMarginal
from glimpy.numeric.likelihood.independent_units import UnitLikelihood
from glimpy.numeric.likelihood.marginal import Marginal, MarginalLikelihood
from glimpy.numeric.likelihood.maximum import Maximum
from glimpy.numeric.likelihood.objective import Objective
from glimpy.numeric.likelihood.profile import Profile
from glimpy.numeric.likelihood.stacked_effects import RandomDesign
from glimpy.numeric.mixed.estimates import predicted_effects
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.survival.frailty import Frailty
from glimpy.numeric.survival.partial_likelihood import PartialLikelihood
from glimpy.numeric.survival.risk_sets import RiskSets
from glimpy.results import Notice
from glimpy.schema import MATRIX, NUMBERS, fields, optional, record

_VANISHED = 1e-5
"""A standard deviation below this, in its predictor's unit, is 0 but for the tolerance of the search."""
_UNDETERMINED = 30.0
"""A standard error above this, for such a standard deviation, shows that the likelihood is flat in it."""


class RandomEstimates(NamedTuple):
    """`entries` are the free entries of each Λ, and `root` has their rows of the root of the estimates' covariance. The
    `variances` are on the log scale."""

    entries: Floats
    root: Floats
    variances: Estimates
    correlations: Estimates | None
    effects: Estimates


RANDOM_ESTIMATES = record(
    RandomEstimates,
    *fields(entries=NUMBERS, root=MATRIX, variances=ESTIMATES, correlations=optional(ESTIMATES), effects=ESTIMATES),
)


def _slots(predictor: SeveralPredictors) -> Iterator[Slot]:
    """A term enters every block of its role. So under the multinomial error it has an effect on each logit, and those
    are correlated: otherwise the fit would depend on the reference category."""
    for role, terms in predictor.frame.model.random_by_role.items():
        blocks = [(place, block) for place, block in enumerate(predictor.blocks) if block.role == role]
        if terms and not blocks:
            raise Fault(f"this model has no {role} to put random terms in", f"$RANDOM (IN={role.upper()}) clears them.")
        for term in terms:
            family = (role, None if term.correlated else term.term) if term.correlated or len(blocks) > 1 else None
            variance = "ALPHA" if role == IN_DISPERSION else "LAMBDA"
            yield from (Slot(term, family, place, block.name, variance) for place, block in blocks)


class RandomTerms:
    """The random terms of one model, laid out on its units."""

    def __init__(self, predictor: SeveralPredictors):
        self.predictor, self.frame = predictor, predictor.frame
        self.groupings = Groupings(self.frame, list(_slots(predictor)))
        self.slots, self.levels = self.groupings.slots, self.groupings.levels

    def marginal(self, likelihood: Objective, has_exact_information: bool = True) -> Marginal:
        groupings = self.groupings.groupings
        if isinstance(likelihood, PartialLikelihood):
            effects = Effects(groupings, self.frame.used(self.frame.prior))
            hint = "Clear $RANDOM. Then $COVARIANCE CLUSTER or $ELIMINATE allows for any number of groups."
            limits.FRAILTIES.check(effects.size, hint)
            self._check_varies_within(likelihood.sets)
            return Frailty(likelihood, effects)
        assert isinstance(likelihood, UnitLikelihood)
        predictors = [np.zeros(grouping.width, np.intp) for grouping in groupings]
        for slot, (grouping, column) in zip(self.slots, self.groupings.places):
            predictors[grouping][column] = self.predictor.place_in_likelihood(slot.block)
        design = RandomDesign(likelihood, groupings, predictors)
        limits.ELIMINATED_CELLS.check(design.effects.size * likelihood.size, "Use fewer fixed terms.")
        if TrapezoidalMarginal.suits(likelihood, design.effects):
            return TrapezoidalMarginal(likelihood, design.effects)
        return MarginalLikelihood(design, self.frame.model.points, has_exact_information)

    def _check_varies_within(self, sets: RiskSets) -> None:
        """Whatever is the same for all the units of each risk set cancels from a partial likelihood."""
        firsts = np.unique(sets.groups, return_index=True)[1][sets.groups]
        for slot, (place, column) in zip(self.slots, self.groupings.places):
            grouping = self.groupings.groupings[place]
            values, codes = grouping.columns[column, sets.units], grouping.codes[sets.units]
            if np.all((values == values[firsts]) & ((codes == codes[firsts]) | (values == 0))):
                message = f"the random term {slot.text} is the same for all the units that are at risk together"
                raise Fault(message, "Its variance cannot be estimated. Leave it out of $RANDOM, or of $ELIMINATE.")

    @np.errstate(all="ignore")
    def estimates(self, marginal: Marginal, peak: Maximum) -> RandomEstimates:
        effects, own = marginal.effects, marginal.conditional.size
        at, entries, root = marginal.posterior(peak.coefficients), peak.coefficients[own:], peak.root
        entries = np.where(np.abs(entries) < _VANISHED, 0, entries)
        factors, by_slot = effects.factors(entries), self.groupings.by_slot
        matrices = effects.covariances(factors)
        variances = np.array(by_slot([matrix.diagonal() for matrix in matrices]))
        errors = np.linalg.norm(np.array(by_slot(effects.log_variance_gradients(factors))) @ root[own:], axis=1)
        covariances = map(np.add, at.covariances, effects.blocks_of_square(at.slopes @ root[:own]))
        predicted = zip(*map(predicted_effects, effects.roots(factors), effects.by_grouping(at.mode), covariances))
        return RandomEstimates(
            entries,
            root[own:],
            Estimates(tuple(self.groupings.labels), np.log(variances), np.where(variances > 0, errors, np.nan)),
            self.groupings.correlations_in(matrices),
            Estimates(tuple(self.groupings.effect_labels), *(np.concatenate(by_slot(tables)) for tables in predicted)),
        )

    def _by_block(self, parts: list[Floats], count: int) -> list[Floats]:
        """Adds up the slots' parts of each block's linear predictor."""
        totals: list[Floats] = [np.zeros(count) for _ in self.predictor.blocks]
        for slot, part in zip(self.slots, parts):
            totals[slot.block] = totals[slot.block] + part
        return totals

    def estimated_parts(self, found: RandomEstimates, units: Frame) -> list[Floats]:
        """Returns the estimated effects' part of each block's predictor. A level that the fit did not see has 0."""
        values = np.split(found.effects.values, np.cumsum([len(levels.labels) for levels in self.levels])[:-1])
        parts = [levels.predictor_for(units, own) for levels, own in zip(self.levels, values)]
        return self._by_block(parts, units.length)

    def _covariances(self, found: RandomEstimates) -> list[Floats]:
        return self.groupings.covariances_from(found.variances.values, found.correlations)

    def drawn_parts(self, found: RandomEstimates, generator: "np.random.Generator") -> list[Floats]:
        """Returns the same for newly drawn effects."""
        return self._by_block(self.groupings.drawn(self._covariances(found), generator), self.frame.length)

    def unit_covariances(self, found: RandomEstimates, data: Data, count: int) -> Floats:
        """Returns the covariance of the blocks' predictors, for each of `count` units in new levels."""
        return self.groupings.unit_covariances(self._covariances(found), data, count, len(self.predictor.blocks))

    def variance_limits(
        self, found: RandomEstimates, marginal: Marginal, profile: Callable[[Floats], Profile], critical: float
    ) -> tuple[list[Floats], list[str]]:
        """Returns limits for each slot's variance, and the labels of those that are Wald limits.

        An independent term's standard deviation is a multiple of one entry of Λ, and so has a `profile`.
        """
        effects, own, limits_found, by_wald = marginal.effects, marginal.conditional.size, [], []
        correlated = {slot for pair in self.groupings.pairs for slot in pair}
        for slot, (grouping, column) in enumerate(self.groupings.places):
            if slot in correlated:
                margins = critical * found.variances.errors[slot] * np.array([-1, 1])
                limits_found.append(np.exp(found.variances.values[slot] + margins))
                by_wald.append(found.variances.labels[slot])
                continue
            entry = effects.entries.index((grouping, column, column))
            size, step = abs(found.entries[entry]), min(critical * float(np.linalg.norm(found.root[entry])), 1.0)
            row = math.copysign(1, found.entries[entry]) * np.eye(1, marginal.size, own + entry)[0]
            deviations = np.array(profile(row).limits(size, step, 0, 1.0, lowest=0.0))
            limits_found.append((deviations * effects.standardisers[grouping][column, column]) ** 2)
        return limits_found, by_wald

    def warnings(self, found: RandomEstimates, marginal: Marginal) -> Iterator[Notice]:
        labels, effects = found.variances.labels, marginal.effects
        is_singular = [not factor.diagonal().all() for factor in effects.factors(found.entries)]
        notices = list(self.groupings.boundary_warnings(found.variances.infinite, is_singular))
        yield from notices
        if not notices and np.linalg.norm(found.root, axis=1).max() > _UNDETERMINED * max(1, *np.abs(found.entries)):
            message = f"the data cannot tell {listed(labels)} from the other dispersions, so the values are one choice"
            yield Notice("unidentified", f"{message} of many", {"parameters": list(labels)})


def check_plain(frame: Frame) -> None:
    for term in frame.model.all_random:
        if not frame.model.is_plain(term):
            message = f"in this model the random term {term_text(term.term)} must be Normal, with one variance"
            raise Fault(message, f"Give $RANDOM {term_text(term.term)} with no distribution or DISPERSION option.")
