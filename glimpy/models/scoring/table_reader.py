"""Makes a fit's vectors from a table, a batch of rows at a time. A vector that the table lacks is made again by the
steps that first made it."""

from collections.abc import Callable, Container, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import listed
from glimpy.models.data.repeating import Repetition, needs, repeated_on, why_lacking
from glimpy.models.scoring import in_place
from glimpy.models.scoring.columns import matched_column
from glimpy.models.scoring.tally import Tally
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.values.label_order import label_list
from glimpy.values.levels import labels_of
from glimpy.values.steps import Calculated, Raw, Recoded, Unrepeatable, in_order
from glimpy.values.vectors import Step, Vector, written

_ROUNDED = 0.01
"""A column within this share of the largest of the values that it should have may only have been rounded."""


class NewLabels(NamedTuple):
    """The labels in a column that its `step` lacks, and the `rows` at which a vector is missing on that account."""

    step: Step
    labels: list[str]
    rows: Bools


class Batch(NamedTuple):
    """The `values` of the vectors at `rows` rows."""

    values: dict[str, Floats]
    rows: int
    new_labels: list[NewLabels]


def column_names(steps: Iterable[Step]) -> list[str]:
    """The names of all the columns that could supply these steps."""
    return list(dict.fromkeys(written(step.name) for step in in_order(steps) if step.name))


def heading_of(step: Step) -> str:
    """A column's name as its table spelt it."""
    return step.version.heading or written(step.name).lower()


def raw_headings(steps: Iterable[Step]) -> list[str]:
    """The headings of the columns from which these steps start."""
    return list(dict.fromkeys(heading_of(step) for step in in_order(steps) if isinstance(step, Raw | Unrepeatable)))


def labelled_names(steps: Iterable[Step]) -> list[str]:
    """The names of the columns that are to be read as text, so that a label such as 007 keeps its spelling."""
    own = in_order(steps)
    return list(
        dict.fromkeys(written(s.name) for s in own if s.name and s.factor and s.factor.labels and s.factor.levels)
    )


def _subject(step: Step) -> str:
    if step.name:
        return written(step.name)
    return written(step.text) if isinstance(step, Calculated) else "a recoding"


class TableReader:
    """The `first` batch shows which columns there are. `available` are those of the `wanted` vectors that can be made.

    `is_raw` says whether a column holds the raw values, where its vector was changed in place. A reader that `compares`
    warns of a column that disagrees with the raw columns beside it.
    """

    def __init__(
        self,
        wanted: Mapping[str, Step],
        first: Mapping[str, Vector],
        is_raw: Callable[[Step], bool],
        compares: bool = True,
    ):
        self.tally, self._compares = Tally(), compares
        self._columns = {name: bool(labels_of(column)) for name, column in first.items()}
        as_they_are = {step.version for step in in_place.changed_in_place(wanted, first) if not is_raw(step)}
        self._wanted = in_place.cut_short(wanted, as_they_are) if as_they_are else dict(wanted)
        taken, lacking = needs(self._wanted, self._columns)
        self._taken, self._lacking = set(taken), set(lacking)
        self.available = {key: step for key, step in self._wanted.items() if not self._lacking_for(step)}

    def _lacking_for(self, last: Step) -> list[Step]:
        reached = {last}
        for step in reversed(in_order([last])):
            if step in reached and step not in self._taken:
                reached.update(step.inputs)
        return [step for step in in_order([last]) if step in reached and step in self._lacking]

    def why_absent(self, keys: Iterable[str]) -> str:
        """Sentences on those of these vectors that could have been made from other columns, or could never be."""
        sentences = []
        for key in keys:
            last = self._wanted[key]
            lacking = self._lacking_for(last)
            absent = [step.name for step in lacking if isinstance(step, Raw) and step.name not in self._columns]
            if others := [step for step in lacking if not (isinstance(step, Raw) and step.name in absent)]:
                clause = why_lacking(others[0], written(others[0].name) in self._columns)
                sentences.append(f"{clause}; give a column {written(key)}.")
            elif absent != [written(key)]:
                sentences.append(f"{written(key)} could be made from {listed(list(dict.fromkeys(absent)))}.")
        return " ".join(sentences)

    def _compare_with_steps(self, step: Step, given: Floats, table: Mapping[str, Vector], count: int) -> None:
        """The column may be an older vector of the same name, which the script went on to replace."""
        name = written(step.name)
        others = {key: column for key, column in table.items() if key != name}
        try:
            made = repeated_on({name: step}, others, count).values(step)
        except Fault:
            return
        allowed = 0 if step.factor else _ROUNDED * np.abs(made[np.isfinite(made)]).max(initial=0)
        sources = listed([own for own in column_names([step]) if own in others])
        clause = f"the column {name} is used as it is, but differs from what the fit's steps make of {sources}"
        self.tally.add(
            "differs-from-steps", f"{clause}; leave it out to have it made again", np.abs(made - given) > allowed
        )

    def read(self, table: Mapping[str, Vector], count: int, may_be_new: Container[str] = ()) -> Batch:
        """A new label makes its vector missing, unless that is a column that `may_be_new`. It is then given a level
        beyond those of the fit."""
        new_labels, numbered = dict[Step, list[str]](), list[NewLabels]()

        def supply(step: Step) -> Floats | None:
            if step not in self._taken:
                return None
            found = matched_column(step, table[written(step.name)])
            self.tally.add_notices(found.doubts)
            new_labels[step] = list(found.new_labels.values())
            if found.new_labels and step.name in may_be_new and self.available.get(step.name) is step:
                numbered.append(NewLabels(step, new_labels[step], np.zeros(count, bool)))
                return found.with_new_levels(Vector(None, step.factor))
            if self._compares and not isinstance(step, Raw):
                self._compare_with_steps(step, found.values, table, count)
            return found.values

        repetition = Repetition(count, supply)
        values = {key: repetition.values(step) for key, step in self.available.items()}
        for step, rows in repetition.invalid.items():
            clause = f"an invalid operation in making {_subject(step)} gave 0, as it does in $CALCULATE"
            self.tally.add("invalid-argument", clause, rows)
        for step, rows in repetition.outside.items():
            self.tally.add("outside-intervals", _outside_clause(step), rows)
        unseen = [NewLabels(step, new_labels[step], rows) for step, rows in repetition.unseen.items()]
        return Batch(values, count, [*numbered, *unseen])


def _outside_clause(step: Step) -> str:
    if not isinstance(step, Recoded):
        return f"an index is outside its table, so {_subject(step)} is missing"
    where = "outside the intervals" if step.rule.by_interval else "not among the values"
    return f"{_subject(step.source)} is {where} that made {_subject(step)}, which is therefore missing"


def unseen_fault(name: str, labels: list[str], hint: str, are_quoted: bool = True) -> Fault:
    shown = label_list(labels) if are_quoted else listed(labels)
    subject = f"level {shown} of {name} was" if len(labels) == 1 else f"levels {shown} of {name} were"
    return Fault(f"{subject} not seen in the fit", hint)
