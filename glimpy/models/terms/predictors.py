"""The fixed part of a predictor: linear in coded terms, or an expression in named parameters."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import listed, unit_list
from glimpy.language.parser import parse
from glimpy.language.syntax import Call, Name, String
from glimpy.models.data.frame import Frame
from glimpy.models.statement.model import Term, Terms, has_smooth, words_of
from glimpy.models.terms.coding import Coding, Data, code
from glimpy.models.terms.smooths.curves import Curve, curves_of
from glimpy.models.terms.smooths.monotone import MonotoneCurve, constrained_curves
from glimpy.numeric.design.aliasing import spans
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.parts import Part
from glimpy.numeric.design.polynomials import Recurrence
from glimpy.numeric.glm.problem import LIMITING_ETA, ends_of
from glimpy.numeric.glm.solution import Coefficients, Solution, is_estimable
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.values.derivatives import Dual, differentiate
from glimpy.values.labels import labels_among, stray_string


class FixedTerms:
    """The fixed part of a fitted predictor, without the units of the fit."""

    def at(self, data: Data, count: int, coefficients: Coefficients) -> tuple[Floats, Design]:
        """Gives its value for any units, without the offset, and their design."""
        raise NotImplementedError

    def is_estimable(self, design: Design, null_space: Floats) -> Bools:
        return is_estimable(design, null_space)


@dataclass(frozen=True, eq=False)
class LinearTerms(FixedTerms):
    coding: Coding

    def at(
        self, data: Data, count: int, coefficients: Coefficients, built: Design | None = None
    ) -> tuple[Floats, Design]:
        design = built or self.coding.design(data, count)
        return np.where(self.coding.uncodable(data, count), np.nan, coefficients.linear_predictor(design)), design


@dataclass(frozen=True, eq=False)
class NonlinearTerms(FixedTerms):
    """An `expression` in vectors, `parameters` and `scalars`. Its design holds its derivatives in the parameters."""

    expression: str
    parameters: tuple[str, ...]
    scalars: Mapping[str, float]

    def at(self, data: Data, count: int, coefficients: Coefficients) -> tuple[Floats, Design]:
        return self.linearised(data, count, coefficients.values)

    def linearised(
        self, data: Data, count: int, values: Floats | Sequence[Floats], rows: Ints | None = None
    ) -> tuple[Floats, Design]:
        """A parameter has one of the `values` for all the units, or one for each."""
        places = {name: index for index, name in enumerate(self.parameters)}

        def leaf(node: Name | Call | String) -> Dual:
            if isinstance(node, String):
                raise stray_string(node)
            if not isinstance(node, Name) or node.member:
                raise Fault("a nonlinear predictor cannot index a vector", "Calculate that part first.", node.at)
            if node.word in places:
                return Dual(values[places[node.word]], {places[node.word]: np.float64(1)})
            if node.word in self.scalars:
                return Dual(np.float64(self.scalars[node.word]))
            return Dual(data[node.word].values if rows is None else data[node.word].values[rows])

        result = differentiate(parse("expression", self.expression), leaf, labels_among(data, self.scalars))
        eta = np.zeros(count) + result.value
        # No change in a parameter makes an infinite value finite.
        slopes = [np.where(np.isinf(eta), 0.0, result.slopes.get(index, 0)) for index in places.values()]
        return eta, Design([Part(variate=slope) for slope in slopes], count)


class Predictor:
    """A predictor that is linear in the columns of a coding. `built` is its design, once that has been made."""

    is_linear = True

    def __init__(self, frame: Frame, coding: Coding, built: Design | None = None):
        self.frame, self.coding, self.built = frame, coding, built

    @classmethod
    def of(cls, frame: Frame, terms: Terms, like: "Predictor | None" = None) -> "Predictor":
        """`like` is an earlier predictor, whose packing of the same factors can be used again."""
        coding = code(terms, frame, frame.rows, frame.model.eliminated)
        return cls(frame, coding, coding.design(frame.data, frame.count, frame.rows, like.built if like else None))

    @property
    def design(self) -> Design:
        if self.built is None:
            self.built = self._design()
        return self.built

    def _design(self) -> Design:
        return self.coding.design(self.frame.data, self.frame.count, self.frame.rows)

    def at(self, data: Data, count: int, solution: Solution) -> tuple[Floats, Design]:
        """Gives its value for any units, without the offset, and their design."""
        is_own = data is self.frame.data and self.frame.rows is None
        return LinearTerms(self.coding).at(data, count, solution.for_prediction, self.design if is_own else None)

    def fixed_terms(self, solution: Solution) -> FixedTerms:
        return LinearTerms(self.coding)

    @lazy
    def labels(self) -> list[str]:
        return self.coding.labels(self.frame.data)

    @property
    def parameter_names(self) -> list[str]:
        """The names by which an expression may refer to the estimates."""
        return []

    @property
    def terms(self) -> Terms:
        return self.frame.model.terms

    @property
    def names(self) -> list[str]:
        """The keys of the vectors and expressions in its terms, and in those that are held."""
        return names_of([self.coding], self.frame)

    @property
    def size(self) -> int:
        """How many coefficients it has, without any absorbed levels."""
        return len(self.labels)

    def curves(self) -> list[Curve]:
        return curves_of(self.coding, self.frame.data)

    def monotone_curves(self, of_mean_alone: bool = False) -> list[MonotoneCurve]:
        return list(constrained_curves(self.coding, self.frame))

    @lazy
    def _term_columns(self) -> dict[Term, slice]:
        return self.coding.columns(self.frame.data)

    def places_of(self, term: Term) -> Ints:
        """The positions of the coefficients of one term in $FIT's formula."""
        own = self._term_columns.get(term, slice(0, 0))
        return np.arange(own.start, own.stop)

    def other_droppable_terms(self) -> Iterator[tuple[str, Ints]]:
        """Yields the name and the coefficients of each term that can be dropped from its other formulae."""
        return iter(())

    def labels_with_references(self) -> list[str]:
        """Its labels, and those of the reference levels that it leaves out."""
        data, labels = self.frame.data, []
        for coded in (coded for coded in self.coding.terms if not (coded.hidden or has_smooth(coded.term))):
            factors = tuple(
                (name, full or (factor := data[name].factor) is None or factor.contrast == "TREATMENT")
                for name, full in coded.factors
            )
            labels += coded._replace(factors=factors).labels(data)
        return labels

    def inputs(self) -> tuple[list[str], list[str]]:
        """The factors and the variates that it reads. An expression is replaced by the vectors that it is made from."""
        return inputs_of([self.coding], self.frame)

    def readers_of(self, key: str) -> list[str]:
        """The vectors and expressions of its terms that change with a vector."""
        return [name for name in self.names if key in self.frame.sources_of(name)]

    def is_straight_in(self, key: str) -> bool:
        """Whether it is linear in one vector or expression of its terms, with all the others held fixed."""
        expansions = [own for coded in self.coding.terms for name, own in coded.variates if name == key]
        expansions += [None] * (key in self.frame.model.held_names)
        is_curved = any(own and not (isinstance(own, Recurrence) and len(own.centres) == 1) for own in expansions)
        return self.is_linear and bool(expansions) and not (self.frame.data[key].columns or is_curved)

    def spans(self, other: "Predictor") -> bool:
        return spans(self.design, other.design)

    def aliasing_message(self, labels: list[str]) -> str:
        return f"{listed(labels)} {'is' if len(labels) == 1 else 'are'} aliased with earlier terms, and set to 0"


class NonlinearPredictor(Predictor):
    """The expression of $NLFIT. Its design holds its derivatives at these `values` of the parameters."""

    is_linear = False

    def __init__(self, frame: Frame, values: Floats):
        super().__init__(frame, Coding(()))
        self.values = values

    @classmethod
    def at_start(cls, frame: Frame) -> "NonlinearPredictor":
        start = cls(frame, np.array([value for _, value in frame.model.parameters]))
        eta, design = start.linearised(start.values)
        inside = frame.problem(design).confine(eta + frame.used(frame.offsets))
        for problem, is_sound in (
            ("has no valid mean", np.isfinite(frame.family.deviance(frame.used(frame.y), frame.link.means(inside)))),
            ("has no finite derivatives", np.isfinite(design.dense()).all(axis=1)),
        ):
            if not is_sound.all():
                units = unit_list(frame.units_of(np.flatnonzero(~is_sound)))
                raise Fault(
                    f"at the starting values, the predictor {problem} at {units}",
                    "Give other values with $PARAMETER, or give such units weight 0.",
                )
        return start

    @property
    def bounds(self) -> Floats:
        """The parameters' lower bounds in one row, and their upper bounds in another."""
        given = {name: (lowest, highest) for name, lowest, highest in self.frame.model.bounds}
        return np.array([given.get(name, (-np.inf, np.inf)) for name in self.parameter_names]).T

    def linearised(self, values: Floats | Sequence[Floats]) -> tuple[Floats, Design]:
        """Gives η and its Jacobian for the units in the fit. η may be infinite only where the mean may be at its
        limit."""
        frame = self.frame
        eta, design = self._expression.linearised(frame.data, frame.count, values, frame.rows)
        if np.isinf(eta).any():
            for end in ends_of(frame.family, frame.link):
                may_rest = (frame.used(frame.y) == end.mean) | (end.mean not in frame.family.mean_range)
                eta = np.where(
                    np.isinf(eta) & (eta == end.eta) & may_rest & np.isfinite(end.mean), end.side * LIMITING_ETA, eta
                )
            eta = np.where(np.isinf(eta), np.nan, eta)
        return eta, design

    def _design(self) -> Design:
        return self.linearised(self.values)[1]

    def at(self, data: Data, count: int, solution: Solution) -> tuple[Floats, Design]:
        return self._expression.linearised(data, count, solution.coefficients)

    @property
    def _expression(self) -> NonlinearTerms:
        return NonlinearTerms(self.frame.model.predictor, tuple(self.parameter_names), self.frame.scalars)

    def fixed_terms(self, solution: Solution) -> FixedTerms:
        return self._expression

    @lazy
    def labels(self) -> list[str]:
        return self.parameter_names

    @property
    def parameter_names(self) -> list[str]:
        return [name for name, _ in self.frame.model.parameters]

    @property
    def terms(self) -> Terms:
        return ()

    def inputs(self) -> tuple[list[str], list[str]]:
        frame, data = self.frame, self.frame.data
        held = [source for key in self.names for source in frame.sources_of(key)]
        names = [word for word in dict.fromkeys([*words_of(frame.model.predictor), *held]) if word in data]
        return [name for name in names if data[name].factor], [name for name in names if not data[name].factor]

    def readers_of(self, key: str) -> list[str]:
        return [key] * (key in words_of(self.frame.model.predictor)) + super().readers_of(key)

    def aliasing_message(self, labels: list[str]) -> str:
        return (
            f"the data cannot tell {listed(labels)} from the other parameters, "
            "so the values shown are one choice of many"
        )


def names_of(codings: list[Coding], frame: Frame) -> list[str]:
    return list(dict.fromkeys([*(name for coding in codings for name in coding.names), *frame.model.held_names]))


def inputs_of(codings: list[Coding], frame: Frame) -> tuple[list[str], list[str]]:
    """A factor that is only taken as a number, as in a<2>, counts as a variate."""
    factors, names = {held.name for held in frame.model.held if held.labels}, list[str]()
    for coding in codings:
        factors |= {*coding.absorbed, *(name for coded in coding.terms for name, _ in coded.factors)}
    for key in names_of(codings, frame):
        names += frame.sources_of(key)
        factors |= {name for name in frame.sources_of(key) if name != key and frame.data[name].factor}
    names = list(dict.fromkeys(names))
    return [name for name in names if name in factors], [name for name in names if name not in factors]


def fitted_predictor(frame: Frame, coding: Coding, solution: Solution) -> Predictor:
    return NonlinearPredictor(frame, solution.coefficients) if frame.model.predictor else Predictor(frame, coding)
