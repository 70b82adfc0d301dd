"""Codes the rows of a table for a fitted model, and accounts for each row that it cannot score."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import listed
from glimpy.models.fitted.inputs import Inputs, coded_like
from glimpy.models.scoring.table_reader import Batch, TableReader, unseen_fault
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.results import Notice
from glimpy.values.matching import level_names
from glimpy.values.vectors import Vector, written


def absent_fault(absent: Iterable[str], reasons: str = "") -> Fault:
    hint = reasons or "Every vector of the model must be given; $MEANS averages over the others."
    return Fault(f"the prediction needs a value for {listed(list(absent))}", hint)


class Scorer:
    """A row at a level that the fit never saw is left unscored if the scorer `skips_unseen`. Otherwise that is a fault,
    and the `way_to_skip` tells the user how to go on. An invalid expression is a fault if the scorer `is_strict`.

    The `also` vectors and expressions are coded too, where the table can give them.
    """

    def __init__(
        self,
        inputs: Inputs,
        reader: TableReader,
        skips_unseen: bool,
        way_to_skip: str,
        also: Iterable[str | None] = (),
        is_strict: bool = False,
    ):
        if absent := [key for key in inputs.needed if key not in reader.available]:
            raise absent_fault(absent, reader.why_absent(absent))
        self._inputs, self._reader, self._also, self._is_strict = inputs, reader, tuple(also), is_strict
        self._skips_unseen, self._way_to_skip = skips_unseen, way_to_skip
        self.tally, self.rows, self.unscored = reader.tally, 0, 0
        self._unseen: Bools = np.zeros(0, bool)

    def _tell_unseen(self, name: str, labels: list[str], rows: Bools, known: str, are_quoted: bool = True) -> None:
        if not self._skips_unseen:
            first = self.tally.before + int(np.argmax(rows)) + 1
            way_on = f" The first is at row {first}; {self._way_to_skip} leaves such rows unscored."
            raise unseen_fault(name, labels, known + way_on * bool(self._way_to_skip), are_quoted)
        self.tally.add_labels(name, labels)
        self._unseen |= rows

    def _with_known_levels(self, batch: Batch) -> dict[str, Vector]:
        """Codes the vectors, and makes a factor missing wherever it is at a level that cannot be predicted."""
        inputs = self._inputs
        for step, labels, rows in batch.new_labels:
            own = Vector(None, step.factor)
            known = f"It has the levels {listed(level_names(own)[:99])}."
            known = inputs.known_text(step.name) if step.name in inputs.known else known
            self._tell_unseen(written(step.name), labels, rows, known)
        data = {key: coded_like(inputs.vectors[key], values) for key, values in batch.values.items()}
        for key in inputs.known:
            if (unknown := inputs.at_unknown_levels(key, data[key])) is not None:
                labels = [inputs.level_text(key, value) for value in np.unique(data[key].values[unknown])]
                self._tell_unseen(written(key), labels, unknown, inputs.known_text(key), are_quoted=False)
                data[key] = coded_like(data[key], np.where(unknown, np.nan, data[key].values))
        return data

    def code(self, table: Mapping[str, Vector], count: int) -> dict[str, Vector]:
        """The next batch of rows, as the equation takes them."""
        self.tally.before, self.rows, self._unseen = self.rows, self.rows + count, np.zeros(count, bool)
        data = self._with_known_levels(self._reader.read(table, count))
        for key, found in self._inputs.derived(dict(data), count, self._also, self._is_strict):
            if found.invalid is not None:
                self.tally.add("invalid-argument", f"{written(key)} has no valid value", found.invalid)
            data[key] = found.vector
        self.tally.unseen += int(np.count_nonzero(self._unseen))
        self.tally.extrapolated.update(dict(self._inputs.extrapolations(data)))
        return data

    def count_unscored(self, estimates: Iterable[Floats], why: str = "") -> None:
        """Takes the predictions of each outcome for the batch that was last coded."""
        lost = np.logical_or.reduce([np.isnan(own) for own in estimates])
        self.unscored += int(np.count_nonzero(lost))
        clause = f"there is no prediction: a value is missing, or a parameter is aliased or infinite{why}"
        self.tally.add("not-estimable", clause, lost & ~self._unseen)

    def notices(self) -> Iterator[Notice]:
        inputs = self._inputs
        is_given = all(key in self._reader.available for key in inputs.sources_of([inputs.offset]))
        if inputs.offset and not (is_given and inputs.offset in inputs.vectors):
            yield Notice("offset-zero", f"the offset {inputs.offset} was not given, and is taken as 0")
        yield from self.tally.notices()
