"""The answers shared by the kinds whose likelihood compares units only within sets: strata, or matched sets."""

import numpy as np

from glimpy import limits
from glimpy.faults import Fault
from glimpy.models.coding import Data, is_factor
from glimpy.models.fit import Fit
from glimpy.models.frame import Frame
from glimpy.models.shared.by_likelihood import ByLikelihood
from glimpy.models.shared.several_predictors import Formula, Layout, SeveralPredictors
from glimpy.numeric.arrays import Bools, Ints
from glimpy.numeric.deferred import lazy
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.parts import Cells, Part
from glimpy.numeric.likelihood.parameters import Columns, independent


def sets_of(predictor: SeveralPredictors, data: Data, count: int, rows: Ints | None = None) -> Ints:
    """Each unit's set, from 0."""
    groups = predictor.coding._replace(terms=()).design(data, count, rows).groups
    return np.zeros(count, np.intp) if groups is None else groups.astype(np.intp)


def independent_within(design: Design, groups: Ints, is_penalised: Bools | None = None) -> Columns:
    """A column is aliased if it is a combination of earlier ones and something constant within each group."""
    limits.DENSE_VALUES.check(design.rows * design.width, "Put a large factor in $ELIMINATE, or use fewer units.")
    if not groups.any():
        return independent(design, lead=Design([Part()], design.rows), is_penalised=is_penalised)
    return independent(
        Design(design.parts, design.rows, Part(groups, Cells.every(int(groups.max()) + 1))), is_penalised=is_penalised
    )


class WithinSets(ByLikelihood):
    """The sets are the cells of all the eliminated factors together."""

    allows_for_few_clusters = False

    @classmethod
    def lay_out(cls, frame: Frame) -> SeveralPredictors:
        crossed = tuple(dict.fromkeys(atom for term in frame.model.eliminated for atom in term))
        for atom in (atom for atom in crossed if not is_factor(atom, frame.data)):
            raise Fault(
                f"{atom} is a variate, and in {cls.title} only factors can be eliminated", f"Use $FACTOR {atom.name}."
            )
        formula = Formula.beside_the_constant(frame, frame.model.terms, (crossed,) if crossed else ())
        return SeveralPredictors(frame, [Layout().block(formula, formula.coding.labels(frame.data), has_offset=True)])

    @lazy
    def sets(self) -> Ints:
        return sets_of(self.predictor, self.frame.data, self.frame.count, self.frame.rows)

    def _has_the_sets_of(self, other: "WithinSets") -> bool:
        """However they are numbered."""
        counts = {
            len(np.unique(sets)) for sets in (self.sets, other.sets, self.sets * (other.sets.max() + 1) + other.sets)
        }
        return len(counts) == 1

    def is_comparable_with(self, other: Fit) -> bool:
        return super().is_comparable_with(other) and isinstance(other, WithinSets) and self._has_the_sets_of(other)

    @property
    def _within(self) -> str:
        return f" within {'.'.join(self.coding.absorbed)}" * bool(self.coding.absorbed)
