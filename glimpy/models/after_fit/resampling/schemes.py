"""Bootstrap schemes: of units, of clusters, of a survey's PSUs, of individuals, and parametric
(Davison and Hinkley, 1997).

Each keeps the fit's levels, knots and polynomials, so that a coefficient means the same in every resample.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from glimpy import limits
from glimpy.faults import Fault
from glimpy.models.after_fit.resampling import frames
from glimpy.models.after_fit.resampling.groups import Groups, factors_in, has_frequencies
from glimpy.models.data.expressions.derivation import Derivation
from glimpy.models.data.frame import Frame
from glimpy.models.data.occasions import crossed, occasions_in_clusters
from glimpy.models.fit.base import Fit
from glimpy.models.fit.simulation import LARGEST_COUNT, are_whole
from glimpy.models.statement.expression_keys import HELD
from glimpy.models.statement.model import Atom, term_text, words_of
from glimpy.numeric.design.polynomials import Recurrence
from glimpy.numeric.inference.survey_design import SurveyDesign
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.values.vectors import Factor, Vector

_FOLDS, _PLACES, _COPIES = "the folds", "the places", "the copies"


def _polynomials(frame: Frame) -> dict[str, Derivation]:
    atoms: set[Atom] = {atom for term in frame.model.all_terms for atom in term if atom.degree}

    def recurrence(atom: Atom) -> Recurrence:
        return Recurrence.orthogonal_on(frame.used(frame.data[atom.name].values), atom.degree, frame.tallies)

    return {str(atom): Derivation({}, {}, recurrence(atom)) for atom in atoms}


def with_fixed_coding(frame: Frame) -> Frame:
    """A frame of only the units in the fit, whose levels, knots and polynomials will not be learnt again."""
    held = {key: own._replace(frozen=own.frozen | {HELD: 1.0}) for key, own in frame.derivations.items()}
    whole = replace(frame, model=frame.model._replace(where=None), derivations=held | _polynomials(frame))
    own = frames.taken(whole, frame.units_of(np.arange(frame.count)))
    # A unit that was left out of a cluster or a series must still leave a gap.
    if (gee := own.model.gee) and not gee.time:
        model, places = own.model._replace(gee=gee._replace(time=_PLACES)), occasions_in_clusters(frame, [gee.cluster])
    elif (serial := own.model.serial) and not serial.time:
        model, places = (
            own.model._replace(serial=serial._replace(time=_PLACES)),
            occasions_in_clusters(frame, serial.groups),
        )
    else:
        return own
    return replace(own, model=model, data=own.data | {_PLACES: Vector(places + 1.0)})


@dataclass(frozen=True, eq=False)
class Scheme:
    """`draw` makes one random array, which is a new response unless a scheme says otherwise. `resample` turns it into a
    frame, and `y_and_weights` into the input of the batch solver."""

    frame: Frame

    needs_the_fit: ClassVar[bool] = False

    def draw(self, generator: "np.random.Generator", fit: Fit | None) -> Floats:
        raise NotImplementedError

    def resample(self, drawn: Floats) -> Frame:
        return frames.with_response(self.frame, drawn)

    def y_and_weights(self, drawn: Floats) -> tuple[Floats, Floats]:
        frame = self.resample(drawn)
        return np.nan_to_num(frame.y), frame.weights


@dataclass(frozen=True, eq=False)
class ClusterBootstrap(Scheme):
    """The cluster bootstrap, or the ordinary one if each unit is a group. A draw is the number of copies of each group.
    The `renamed` factors are given new levels in each copy, so that the copies are independent clusters."""

    codes: Ints
    renamed: tuple[str, ...]

    @classmethod
    def of(cls, fit: Fit, groups: Groups | None) -> "ClusterBootstrap":
        frame = with_fixed_coding(fit.frame)
        if groups is None:
            return cls(frame, np.arange(frame.count), ())
        return cls(frame, groups.codes, _nested_factors(frame, groups))

    @lazy
    def _size(self) -> int:
        return int(self.codes.max()) + 1

    def draw(self, generator: "np.random.Generator", fit: Fit | None) -> Floats:
        return np.bincount(generator.integers(self._size, size=self._size), minlength=self._size).astype(float)

    def y_and_weights(self, drawn: Floats) -> tuple[Floats, Floats]:
        return self.frame.y, self.frame.weights * drawn[self.codes]

    def resample(self, drawn: Floats) -> Frame:
        times = drawn.astype(np.intp)[self.codes]
        rows = np.repeat(np.arange(len(times)), times)
        copies = np.arange(len(rows)) - np.repeat(np.cumsum(times) - times, times)
        frame = frames.taken(self.frame, rows)
        model, data = frame.model, dict(frame.data)
        for key in self.renamed:
            data[key] = Vector(crossed([data[key].values, copies.astype(float)]) + 1.0, Factor())
        if model.penalty and model.penalty.strength is None and not model.penalty.fold_vector:
            # Copies must share a fold: predicting a unit from its own copy would favour too small a λ.
            groups = np.unique(self.codes[rows], return_inverse=True)[1]
            folds = np.random.default_rng(model.penalty.seed).permutation(groups.max() + 1) % model.penalty.folds
            model = model._replace(penalty=model.penalty._replace(fold_vector=_FOLDS))
            data[_FOLDS] = Vector(folds[groups].astype(float))
        if model.serial:
            # Each copy of a series is a series of its own.
            model = model._replace(serial=model.serial._replace(groups=(*model.serial.groups, _COPIES)))
            data[_COPIES] = Vector(copies.astype(float))
        return replace(frame, model=model, data=data)


def _nested_factors(frame: Frame, groups: Groups) -> tuple[str, ...]:
    """The factors of random terms, eliminated terms and a GEE's clusters whose levels each lie within one group."""
    model = frame.model
    terms = [*model.eliminated, *(random.term for random in model.all_random)]
    others = model._replace(eliminated=()).without_random()
    shown = {*words_of(model.predictor), *(atom.name for term in others.all_terms for atom in term)}
    nested = [model.gee.cluster] if model.gee else []
    if model.gee and model.gee.cluster in shown:
        raise Fault(f"{model.gee.cluster} is a term of the fit, so its clusters cannot be resampled")
    if (
        model.serial
        and len(model.serial.groups) == 1
        and (key := model.serial.groups[0]) in shown
        and frame.data[key].factor
    ):
        raise Fault(f"{key} is a term of the fit, so its series cannot be resampled", "Use (parametric).")
    for term in terms:
        factors = factors_in(frame, term)
        own = [key for key in factors if key not in shown and Groups.of(frame, [key]).lie_within(groups)]
        if factors and not own and Groups.of(frame, factors).lie_within(groups):
            message = f"the copies of a level of {groups.name} cannot be given levels of {term_text(term)} of their own"
            raise Fault(message, "Make one factor of that term, which is in no fixed term; or use (parametric).")
        nested += own
    return tuple(dict.fromkeys(nested))


def _multinomial(generator: "np.random.Generator", counts: Floats) -> Floats:
    return generator.multinomial(round(counts.sum()), counts / counts.sum()).astype(float)


class FrequencyBootstrap(Scheme):
    """Resamples the individuals that the weights count. A draw is the new weights."""

    def draw(self, generator: "np.random.Generator", fit: Fit | None) -> Floats:
        return _multinomial(generator, self.frame.prior)

    def resample(self, drawn: Floats) -> Frame:
        return frames.with_weights(self.frame, drawn)


@dataclass(frozen=True, eq=False)
class DesignBootstrap(Scheme):
    """Resamples a survey's PSUs within its strata. A draw is what multiplies the weights of each PSU."""

    design: SurveyDesign

    def draw(self, generator: "np.random.Generator", fit: Fit | None) -> Floats:
        return self.design.bootstrap_factors(generator)

    def resample(self, drawn: Floats) -> Frame:
        frame = replace(self.frame, model=self.frame.model._replace(survey=None))
        return frames.with_weights(frame, self.frame.prior * drawn[self.design.psus])


class TrialBootstrap(Scheme):
    """Resamples binomial trials. A draw is the successes of each unit, followed by the failures."""

    def draw(self, generator: "np.random.Generator", fit: Fit | None) -> Floats:
        y, trials = self.frame.y, self.frame.weights
        return _multinomial(generator, np.rint(np.concatenate([trials * y, trials * (1 - y)])))

    def resample(self, drawn: Floats) -> Frame:
        successes, failures = drawn.reshape(2, -1)
        return frames.with_trials(self.frame, successes, successes + failures)


class EventBootstrap(Scheme):
    """Resamples counted events. A draw is the new counts, whose total varies too, as it does under a Poisson error."""

    def draw(self, generator: "np.random.Generator", fit: Fit | None) -> Floats:
        return np.asarray(generator.poisson(self.frame.response), dtype=float)


def of_individuals(fit: Fit) -> tuple[Scheme, str]:
    """The scheme that resamples whatever the units count, and a description of it."""
    frame = with_fixed_coding(fit.frame)
    weights, name, hint = frame.weights, frame.model.error.name, "Leave out (individuals)."
    if fit.model.is_sampled:
        raise Fault("sampling weights do not count individuals that were observed", hint)
    if fit.frame.is_written_out:
        return ClusterBootstrap.of(fit, None), f"{frame.count} cases"
    if weights.sum() > LARGEST_COUNT or (name == "Poisson" and frame.response.max() > LARGEST_COUNT):
        raise Fault("the counts are too large to be resampled one by one", hint)
    if frame.is_tallied:
        return FrequencyBootstrap(frame), f"{frame.observations} cases"
    if name == "binomial" and are_whole(weights) and are_whole(weights * frame.y):
        return TrialBootstrap(frame), f"{weights.sum():.0f} {'individuals' if has_frequencies(fit) else 'trials'}"
    if name != "binomial" and frame.prior.max() > 1 and are_whole(frame.prior):
        return FrequencyBootstrap(frame), f"{frame.prior.sum():.0f} individuals"
    has_limits = fit.model.censoring or fit.model.truncation
    if name == "Poisson" and not has_limits and np.all(frame.prior == 1) and are_whole(frame.response):
        return EventBootstrap(frame), f"{frame.response.sum():.0f} individuals that are counted"
    raise Fault("individuals are counted by whole weights, binomial trials or Poisson counts, and there are none", hint)


class ParametricBootstrap(Scheme):
    """The parametric bootstrap. A draw is a new response for each unit, simulated from the fit."""

    needs_the_fit = True

    @classmethod
    def of(cls, fit: Fit) -> "ParametricBootstrap":
        frame, counts = with_fixed_coding(fit.frame), fit.unit_counts
        if counts.max() > 1 and are_whole(counts) and not fit.model.is_sampled:
            limits.LENGTH.check(counts.sum(), "Each individual that the weights count needs a response of its own.")
            rows = np.repeat(np.arange(frame.count), np.rint(counts).astype(np.intp))
            frame = frames.with_weights(frames.taken(frame, rows), np.ones(len(rows)))
        return cls(frame)

    def draw(self, generator: "np.random.Generator", fit: Fit | None) -> Floats:
        assert fit is not None
        return fit.simulated(generator)
