"""The linear predictor of attached data."""

from collections.abc import Callable
from functools import partial

import numpy as np

from glimpy import limits
from glimpy.faults import Fault
from glimpy.models.data.attached import frame as attached
from glimpy.models.data.attached.frame import AttachedFrame
from glimpy.models.data.frame import Frame
from glimpy.models.statement.model import Atom, Terms
from glimpy.models.terms.coding import Coding, code
from glimpy.models.terms.predictors import Predictor
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.partitioned import PartitionedDesign
from glimpy.numeric.design.polynomials import Recurrence
from glimpy.numeric.partitions.pieces import each, reduced
from glimpy.numeric.support.arrays import Floats
from glimpy.values.vectors import Vector


def _stand_in(frame: Frame, count: int) -> Frame:
    """A small frame in memory with the same factors, and `count` distinct values of each vector."""
    data = {key: Vector(np.arange(count, dtype=float), vector.frozen_factor()) for key, vector in frame.data.items()}
    return Frame(frame.model, data, frame.scalars, None, frame.derivations)


def _polynomial(atom: Atom, frame: AttachedFrame) -> Recurrence:
    values, enough = frame.used(frame.data[atom.name].numbers), atom.degree + 1

    def some(*arrays: Floats) -> Floats:
        return np.unique(np.concatenate(arrays))[:enough]

    if (distinct := len(reduced(some, some, values))) < enough:
        raise Fault(
            f"{atom} needs a variate with more than {atom.degree} distinct values", f"{atom.name} has {distinct}."
        )
    return Recurrence.orthogonal_on(values, atom.degree, frame.tallies)


def attached_coding(terms: Terms, frame: AttachedFrame) -> Coding:
    """Only an orthogonal polynomial's coding depends on the data, so all else is coded on a stand-in frame."""
    curved = dict.fromkeys(atom for term in terms for atom in term if atom.degree)
    highest = max((atom.degree for atom in curved), default=0)
    limits.PARAMETERS.check(highest)
    coding = code(terms, _stand_in(frame, highest + 1), None)
    polynomials = frame.census.polynomials
    for atom in curved:
        if str(atom) not in polynomials:
            polynomials[str(atom)] = _polynomial(atom, frame)
    coded_terms = []
    for coded in coding.terms:
        variates = [
            (name, polynomials[str(Atom(name, len(own.centres)))] if isinstance(own, Recurrence) else own)
            for name, own in coded.variates
        ]
        coded_terms.append(coded._replace(variates=tuple(variates)))
    return coding._replace(terms=tuple(coded_terms))


def partitioned_design(frame: AttachedFrame, design_of: Callable[[Frame], Design]) -> PartitionedDesign:
    """The design of the units in the fit. `design_of` makes that of each partition's ordinary frame."""
    return PartitionedDesign(each(design_of, frame.used_pieces, is_kept=True), design_of(_stand_in(frame, 0)))


def _own_design(coding: Coding, frame: Frame) -> Design:
    return coding.design(frame.data, frame.count, frame.rows)


class AttachedPredictor(Predictor):
    frame: AttachedFrame

    @classmethod
    def of(cls, frame: Frame, terms: Terms, like: Predictor | None = None) -> Predictor:
        assert isinstance(frame, AttachedFrame)
        return cls(frame, attached_coding(terms, frame))

    def _design(self) -> Design:
        design = partitioned_design(self.frame, partial(_own_design, self.coding))
        return design.in_memory() if self.frame.count <= attached.FEW_UNITS else design
