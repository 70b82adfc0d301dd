"""The fixed terms of a model in which a unit has several linear predictors, such as a mean and a log dispersion."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from glimpy import limits
from glimpy.models.data.attached.frame import AttachedFrame
from glimpy.models.data.frame import Frame
from glimpy.models.statement.formula import droppable
from glimpy.models.statement.model import (
    CONSTANT,
    IN_CUTS,
    IN_DISPERSION,
    IN_LIKELIHOOD,
    IN_LOCATION,
    IN_MASS,
    IN_MEAN,
    IN_POWER,
    NULL_MODEL,
    Term,
    Terms,
    term_text,
)
from glimpy.models.terms.attached_predictor import attached_coding, partitioned_design
from glimpy.models.terms.coding import Coding, Data, code
from glimpy.models.terms.predictors import Predictor, inputs_of, names_of
from glimpy.models.terms.smooths.curves import Curve, curves_of, penalised_columns
from glimpy.models.terms.smooths.monotone import MonotoneCurve, constrained_curves
from glimpy.numeric.design.matrix import SMALL, Design
from glimpy.numeric.design.partitioned import constant_beside
from glimpy.numeric.design.penalised_aliasing import find_unpenalised_aliasing
from glimpy.numeric.glm.solution import Solution, is_estimable
from glimpy.numeric.likelihood.independent_units import Linear
from glimpy.numeric.likelihood.parameters import Columns, Parameters, independent
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy


def _coding(terms: Terms, frame: Frame, eliminated: Terms = ()) -> Coding:
    if isinstance(frame, AttachedFrame) and not eliminated:
        return attached_coding(terms, frame)
    return code(terms, frame, frame.rows, eliminated)


class Formula(NamedTuple):
    """The coded terms of one predictor. Its first `eliminated` columns are those of $ELIMINATE.

    `given` holds the constant where that has no column, because cut-points or a baseline hazard take its place; or
    the terms in which mass points have coefficients of their own.
    """

    coding: Coding
    given: Coding | None = None
    eliminated: int = 0

    @classmethod
    def of(cls, frame: Frame, terms: Terms) -> "Formula":
        return cls(_coding(terms, frame))

    @classmethod
    def of_mean(cls, frame: Frame, has_constant: bool = True) -> "Formula":
        """The formula of $FIT, preceded by any eliminated terms. The constant is then eliminated with them."""
        model = frame.model
        first = (CONSTANT, *model.eliminated) if model.eliminated else ()
        terms = (*first, *(term for term in model.terms if frozenset(term) not in map(frozenset, first)))
        formula = cls.of(frame, terms) if has_constant else cls.beside_the_constant(frame, terms)
        return formula._replace(
            eliminated=sum(own.width(frame.data) for own in formula.coding.terms if own.term in first)
        )

    @classmethod
    def beside_the_constant(cls, frame: Frame, terms: Terms, eliminated: Terms = ()) -> "Formula":
        whole = _coding((CONSTANT, *(term for term in terms if term)), frame, eliminated)
        own = tuple(coded for coded in whole.terms if coded.term)
        return cls(whole._replace(terms=own), None if whole.absorbed else code(NULL_MODEL, frame, frame.rows))

    def design(self, data: Data, count: int, rows: Ints | None = None) -> Design:
        """The design leaves out the levels of strata or matched sets."""
        return self.coding._replace(absorbed=(), occupied=None).design(data, count, rows)

    def whole_design(self, data: Data, count: int, rows: Ints | None = None) -> Design:
        own = self.coding.design(data, count, rows)
        return Design([*self.given.design(data, count, rows).parts, *own.parts], count) if self.given else own

    def design_in_fit(self, frame: Frame, is_whole: bool = False) -> Design:
        """`design` or `whole_design`, for the units in the fit, wherever they lie."""
        if isinstance(frame, AttachedFrame):
            return partitioned_design(frame, partial(self.design_in_fit, is_whole=is_whole))
        return (self.whole_design if is_whole else self.design)(frame.data, frame.count, frame.rows)


class Block(NamedTuple):
    """One linear predictor, with the `labels` of its coefficients and their `places` among all the model's.

    Its `name` goes before those labels and its random terms'. One that `affects_only_variance` is not needed
    to predict the mean.
    """

    formula: Formula
    places: Ints
    labels: list[str]
    role: str = IN_MEAN
    name: str = ""
    affects_only_variance: bool = False

    @classmethod
    def of(
        cls, frame: Frame, formula: Formula, role: str = IN_MEAN, name: str = "", affects_only_variance: bool = False
    ) -> Self:
        """The constant of a dispersion, a cut-point, a named parameter or a mass is labelled by the name alone."""

        def labelled(label: str) -> str:
            if label == "1" and role in (IN_DISPERSION, IN_POWER, IN_CUTS, IN_LIKELIHOOD, IN_LOCATION, IN_MASS):
                return name
            return f"{name}: {label}" if name else label

        labels = [labelled(label) for label in formula.coding.labels(frame.data)]
        return cls(formula, np.arange(len(labels)), labels, role, name, affects_only_variance)

    @classmethod
    def of_dispersion(
        cls, frame: Frame, name: str, is_estimated: bool = True, affects_only_variance: bool = True
    ) -> Self:
        """The log-linear model of $DISPERSION, or else a constant. It has no columns if the dispersion is fixed."""
        formula = Formula.of(frame, (frame.model.dispersion or NULL_MODEL) if is_estimated else ())
        return cls.of(frame, formula, IN_DISPERSION, name, affects_only_variance)

    @property
    def has_offset(self) -> bool:
        return self.role == IN_MEAN

    def is_hidden(self, column: int) -> bool:
        """Whether a coefficient is left out of the table of estimates."""
        return self.role in (IN_DISPERSION, IN_POWER, IN_MASS) or column < self.formula.eliminated


def _with_places(blocks: Sequence[Block]) -> list[Block]:
    """Orders the coefficients: dispersions, eliminated levels, the others block by block, and lastly any cut-points.
    Those of the cut-points go column by column, so that the effects of one nominal term stand together."""

    def rank(index: int, column: int) -> tuple[int, ...]:
        block = blocks[index]
        if block.is_hidden(column):
            return int(block.role not in (IN_DISPERSION, IN_POWER)), index, column
        return (3, column, index) if block.role == IN_CUTS else (2, index, column)

    cells = [(index, column) for index, block in enumerate(blocks) for column in range(len(block.labels))]
    limits.PARAMETERS.check(len(cells), "Each linear predictor has its own; use fewer terms or categories.")
    places = {cell: place for place, cell in enumerate(sorted(cells, key=lambda cell: rank(*cell)))}
    return [
        block._replace(places=np.array([places[index, column] for column in range(len(block.labels))], np.intp))
        for index, block in enumerate(blocks)
    ]


class Blocks:
    """Evaluates several linear predictors at any units."""

    blocks: Sequence[Block]

    def designs(
        self, data: Data, count: int, rows: Ints | None = None, with_variance_blocks: bool = True
    ) -> list[Design | None]:
        """Blocks with one formula share a design."""
        wanted = {
            id(block.formula): block.formula
            for block in self.blocks
            if with_variance_blocks or not block.affects_only_variance
        }
        made = {key: formula.design(data, count, rows) for key, formula in wanted.items()}
        return [
            made.get(id(block.formula)) if with_variance_blocks or not block.affects_only_variance else None
            for block in self.blocks
        ]

    def etas(
        self, designs: Sequence[Design | None], coefficients: Floats, offsets: Floats, parts: Sequence[Floats] = ()
    ) -> list[Floats]:
        """Returns the value of each linear predictor. `parts` are what any random effects add to them."""
        etas: list[Floats] = [
            design.predict(coefficients[block.places]) + block.has_offset * np.nan_to_num(offsets)
            if design
            else np.zeros(len(offsets))
            for block, design in zip(self.blocks, designs)
        ]
        return [eta + part for eta, part in zip(etas, parts)] if parts else etas


@dataclass(frozen=True, eq=False)
class CodedBlocks(Blocks):
    """The fitted predictors, without the units of the fit. If any coefficient is aliased, each has its null space."""

    blocks: tuple[Block, ...]
    null_spaces: tuple[Floats, ...] = ()

    def is_unknown(self, data: Data, offsets: Floats, with_variance_blocks: bool = False) -> Bools:
        """Finds the units with a missing value or a new level, and those whose predictor is not estimable."""
        unknown, count = np.isnan(offsets), len(offsets)
        place_of_each_formula = {
            id(block.formula): place
            for place, block in enumerate(self.blocks)
            if with_variance_blocks or not block.affects_only_variance
        }
        for place in place_of_each_formula.values():
            formula = self.blocks[place].formula
            unknown |= formula.coding.uncodable(data, count)
            if self.null_spaces:
                unknown |= ~is_estimable(formula.whole_design(data, count), self.null_spaces[place])
        return unknown


class SeveralPredictors(Predictor, Blocks):
    """The first block is that of $FIT's formula. The first `hidden` coefficients are not shown among the estimates."""

    def __init__(self, frame: Frame, blocks: Sequence[Block]):
        super().__init__(frame, blocks[0].formula.coding)
        self.blocks = _with_places(blocks)
        self.hidden = sum(block.is_hidden(column) for block in blocks for column in range(len(block.labels)))
        self._columns: dict[tuple[int, int | None, bool], Columns] = {}
        self._of_whole: dict[tuple[int, int | None, bool], Columns] = {}
        self._whole: SeveralPredictors | None = None

    def on(self, frame: Frame, whole: "SeveralPredictors | None" = None) -> Self:
        """Returns these predictors for a part of their attached data, with the aliasing of all the rows. The `whole` is
        asked for any aliasing that has not been found yet."""
        part, none = copy(self), Design([], 0)
        for made in ("own_designs", "built", "attached_setting"):
            vars(part).pop(made, None)
        part.frame, part.built, part._columns, part._whole = frame, None, {}, whole
        part._of_whole = self._of_whole or {key: own._replace(design=none) for key, own in self._columns.items()}
        return part

    attached_setting: Any = None
    """The likelihood of attached data is kept here, because setting it up takes several passes."""

    @property
    def size(self) -> int:
        return sum(len(block.places) for block in self.blocks)

    @lazy
    def all_labels(self) -> list[str]:
        labels = {int(place): label for block in self.blocks for place, label in zip(block.places, block.labels)}
        return [labels[place] for place in range(self.size)]

    @lazy
    def labels(self) -> list[str]:
        return self.all_labels[self.hidden :]

    @property
    def parameter_names(self) -> list[str]:
        return [block.name for block in self.blocks if block.role == IN_LIKELIHOOD]

    @property
    def dispersion_places(self) -> Ints:
        own = (block.places for block in self.blocks if block.role == IN_DISPERSION)
        return np.concatenate([np.zeros(0, np.intp), *own])

    @property
    def dispersion_labels(self) -> list[str]:
        return [self.all_labels[place] for place in self.dispersion_places]

    def place_in_likelihood(self, block: int) -> int:
        """A likelihood has one predictor for each block, except that an ordinal model's cut-points share two: the one
        above each unit's category, and the one below."""
        cuts = sum(own.role == IN_CUTS for own in self.blocks[:block])
        return block + (2 - cuts if cuts else 0)

    def curves(self) -> list[Curve]:
        return [
            curve._replace(
                label=f"{block.name}: {curve.label}" if block.name else curve.label,
                places=block.places[curve.places],
                block=place,
                is_of_mean=block.role == IN_MEAN,
            )
            for place, block in enumerate(self.blocks)
            for curve in curves_of(block.formula.coding, self.frame.data)
        ]

    def monotone_curves(self, of_mean_alone: bool = False) -> list[MonotoneCurve]:
        return [
            held._replace(places=block.places[held.places])
            for block in self.blocks
            if block.role == IN_MEAN or not of_mean_alone
            for held in constrained_curves(block.formula.coding, self.frame)
        ]

    @lazy
    def _places_of_terms(self) -> list[dict[Term, Ints]]:
        """For each block, the places of each term's coefficients."""
        columns = (block.formula.coding.columns(self.frame.data) for block in self.blocks)
        return [{term: block.places[own[term]] for term in own} for block, own in zip(self.blocks, columns)]

    def places_of(self, term: Term, role: str = IN_MEAN) -> Ints:
        found = (own.get(term) for block, own in zip(self.blocks, self._places_of_terms) if block.role == role)
        return np.concatenate([np.zeros(0, np.intp), *(places for places in found if places is not None)])

    def other_droppable_terms(self) -> Iterator[tuple[str, Ints]]:
        for role, terms in self.frame.model.other_formulae.items():
            for term in droppable(terms):
                yield f"{role}: {term_text(term)}", self.places_of(term, role)

    def labels_with_references(self) -> list[str]:
        return super().labels_with_references() if self.labels == self.coding.labels(self.frame.data) else []

    def penalised_in(self, block: Block) -> Bools:
        """Says which of a block's columns are shrunk, by a smoothing penalty or by $PENALTY."""
        coding, model = block.formula.coding, self.frame.model
        is_penalised = penalised_columns(coding, self.frame.data)
        if block.role == IN_MEAN and model.penalty and model.penalty.strength != 0:
            columns = coding.columns(self.frame.data)
            for term in model.penalised_terms:
                is_penalised[columns.get(term, slice(0))] = True
        return is_penalised

    @property
    def is_penalised(self) -> Bools:
        """Says which columns of $FIT's formula are shrunk."""
        return self.penalised_in(self.blocks[0])

    def _codings(self, of_variance_blocks: bool) -> list[Coding]:
        return [block.formula.coding for block in self.blocks if block.affects_only_variance == of_variance_blocks]

    @property
    def names(self) -> list[str]:
        return names_of(self._codings(False), self.frame)

    @property
    def variance_only_names(self) -> list[str]:
        return [name for coding in self._codings(True) for name in coding.names]

    def inputs(self) -> tuple[list[str], list[str]]:
        return inputs_of(self._codings(False), self.frame)

    @lazy
    def own_designs(self) -> list[Design]:
        formulae = {id(block.formula): block.formula for block in self.blocks}
        made = {key: formula.design_in_fit(self.frame) for key, formula in formulae.items()}
        return [made[id(block.formula)] for block in self.blocks]

    def columns(self, block: int, lead: int | None = None, beside_constant: bool = False) -> Columns:
        """Finds the linearly independent columns of a block, given those of the block `lead`.

        A column that is nearly aliased is usually replaced by its residual. That would bring in a constant, so in a
        predictor that must have none (`beside_constant`) it is only kept or dropped.
        """
        designs = self.own_designs
        design, key = designs[block], (designs.index(designs[block]), lead, beside_constant)
        if key not in self._columns:
            first = constant_beside(design) if beside_constant else None if lead is None else designs[lead]
            if self._whole:
                whole = self._whole.columns(block, lead, beside_constant)
                found = whole.for_rows_of(design, first)
                # A small problem is given more starts, and a sample is not a small problem.
                found.design.is_small = whole.design.rows * max(whole.design.width, 1) <= SMALL
            elif key in self._of_whole:
                found = self._of_whole[key].for_rows_of(design, first)
            else:
                found = independent(design, first, beside_constant, self.penalised_in(self.blocks[block]))
            self._columns[key] = found
        return self._columns[key]

    def linears(self, parameters: Parameters) -> list[Linear]:
        """Returns each block as one predictor of a likelihood, and adds its columns to the `parameters`."""
        found, offsets = [], self.frame.used(self.frame.offsets)
        for place, block in enumerate(self.blocks):
            columns = self.columns(place)
            found.append(
                Linear(columns.design, parameters.add(columns, block.places), offsets if block.has_offset else 0)
            )
        return found

    @lazy
    def null_spaces(self) -> tuple[Floats, ...]:
        """For each block, the rows are the changes to its coefficients that leave every fitted value as it is."""
        blocks = {id(block.formula): block for block in self.blocks}
        found = {key: self._null_space(block) for key, block in blocks.items()}
        return tuple(found[id(block.formula)] for block in self.blocks)

    def _null_space(self, block: Block) -> Floats:
        """A penalised column is never aliased, unless it is 0 at every unit of the fit."""
        whole, own = block.formula.design_in_fit(self.frame, is_whole=True), self.penalised_in(block)
        is_penalised = np.pad(own, (whole.width - len(own), whole.levels))
        empty = np.flatnonzero(is_penalised & (whole.absolute().project(whole.filled(1.0)).score == 0))
        return np.vstack(
            [find_unpenalised_aliasing(whole, is_penalised).null_space, empty[:, None] == np.arange(whole.size)]
        )

    def fixed_blocks(self, solution: Solution) -> CodedBlocks:
        return CodedBlocks(tuple(self.blocks), self.null_spaces if solution.aliased.any() else ())
