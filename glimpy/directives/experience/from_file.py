"""The experience of the rows of a file, which are scored a batch at a time."""

from collections.abc import Callable, Iterator
from functools import reduce

import numpy as np

from glimpy.directives.experience.file_groupings import FileVectors
from glimpy.directives.experience.groupings import LIFT, Asked, Named
from glimpy.directives.experience.rows import Scored
from glimpy.directives.scoring.file_units import faults_at, open_file, steps_of
from glimpy.faults import Fault
from glimpy.files.attached.batches import Rows
from glimpy.formatting import listed
from glimpy.interpreter.interpreter import Interpreter
from glimpy.language.command import Command
from glimpy.language.syntax import String
from glimpy.models.after_fit.experience import totals
from glimpy.models.after_fit.resampling import other_units
from glimpy.models.after_fit.resampling.frames import taken
from glimpy.models.data.frame import Frame, is_true
from glimpy.models.fit.base import Fit
from glimpy.models.scoring.table_reader import Batch
from glimpy.models.statement.expression_keys import bare
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.results import Notice
from glimpy.values.steps import in_order
from glimpy.values.vectors import Vector, written


class _Scoring:
    """An open file, whose `batches` must be given to `experience` in turn."""

    def __init__(self, glim: Interpreter, command: Command, fit: Fit, name: String, asked: Asked):
        self._fit, self._file, self._asked = fit, name.text, asked
        needed, self._wanted = other_units.vectors_wanted(fit)
        of_model = steps_of(fit, self._wanted)
        self._needed_steps = set(in_order(of_model[key] for key in needed))
        self.vectors = FileVectors(glim.workspace, fit, asked.by | asked.exposure | asked.where, of_model)
        steps, columns = of_model | self.vectors.steps, self.vectors.columns
        self._reader, self.batches, _ = open_file(glim, command, name, steps, columns, in_batches=True)
        if absent := [key for key in needed if key not in self._reader.available]:
            hint = self._reader.why_absent(absent) or "It needs the response, and every other vector of the model."
            raise Fault(f"'{name.text}' has no column {listed(list(map(written, absent)))}", hint)

    def _frame(self, batch: Batch, chosen: Bools) -> tuple[Frame | None, Bools]:
        """A frame that uses the `chosen` rows that have weight and no missing value; and the rows that lack a value."""
        tally, notices = self._reader.tally, list[Notice]()
        given = {key: values for key, values in batch.values.items() if key in self._wanted}
        try:
            frame, missing = other_units.frame_with_test_set(self._fit, given, chosen, notices.append)
        except Fault as fault:
            message = f"in '{self._file}', {fault.message}"
            message += f", counting from row {tally.before + 1}" * bool(tally.before)
            advice = "" if "$WHERE" in fault.hint else f"{fault.hint} "
            raise Fault(message, f"{advice}The option (where='condition') leaves rows out.") from None
        tally.add_notices(notices)
        return frame, missing

    def _left_out(self, batch: Batch, missing: Bools) -> totals.Experience:
        """Counts the rows that are `missing`. Those that a new label made so are unscored, as at any new level."""
        is_new, labels = np.zeros(batch.rows, bool), list[str]()
        for step, own, rows in batch.new_labels:
            if step in self._needed_steps and (not rows.any() or (rows & missing).any()):
                is_new, labels = is_new | (rows & missing), [*labels, *(f"{written(step.name)}({one})" for one in own)]
        clause = "a value that the model needs is missing, so the totals leave it out"
        self._reader.tally.add("missing-units", clause, missing & ~is_new)
        return totals.Experience([], unscored=float(is_new.sum()), unseen=tuple(dict.fromkeys(labels)))

    def experience(self, rows: Rows) -> totals.Experience:
        fit, reader, asked = self._fit, self._reader, self._asked
        self.vectors.check(self._file, reader, rows.vectors)
        batch = reader.read(rows.vectors, rows.size, [key for key in self._wanted if key != fit.model.response])

        def values(named: Named, fitted: Callable[[], Floats]) -> Iterator[Vector | None]:
            for key, at in named.items():
                with faults_at(String(key, at)):
                    is_lift = key == LIFT and named is asked.by
                    yield None if is_lift else self.vectors.vector(key, rows.vectors, batch, fitted)

        condition = next(values(asked.where, _no_fitted_values), None)
        frame, missing = self._frame(batch, is_true(condition) if condition else np.ones(rows.size, bool))
        experience = self._left_out(batch, missing)
        if frame is not None:
            used = np.flatnonzero(frame.is_used)
            units = taken(frame, used)

            def fitted() -> Floats:
                if fit.takes_times or (expected := fit.expectation(units).expected).ndim > 1:
                    return _no_fitted_values()
                return frame.everywhere(expected, np.nan)

            by = totals.Groupings.of(list(values(asked.by, fitted)), next(values(asked.exposure, fitted), None))
            experience = experience.joined(totals.of_other_units(fit, units, by.at(used)))
            reader.tally.extrapolated.update(dict(fit.inputs.extrapolations(units.data)))
        reader.tally.before += rows.size
        return experience

    def notices(self) -> Iterator[Notice]:
        yield from self._reader.tally.notices()
        if left := [written(key) for key in self._wanted if key not in self._reader.available]:
            taken_as = "any weight that needs it is taken as 1, and any random effect as 0"
            yield Notice("absent-columns", f"the file has no {listed(left)}; {taken_as}")
        if (where := self._fit.model.where) and not self._asked.where:
            message = f"every row of the file is scored, not only those where {written(bare(where))}"
            yield Notice("where", f"{message}; the option (where='condition') chooses some", kind="note")


def _no_fitted_values() -> Floats:
    raise Fault("%FV has no value here for the rows of a file")


def scored_file(glim: Interpreter, command: Command, fit: Fit, name: String, asked: Asked) -> Scored:
    fit.check_refittable()
    with faults_at(name):
        scoring = _Scoring(glim, command, fit, name, asked)
        experience = reduce(totals.Experience.joined, map(scoring.experience, scoring.batches))
    for notice in scoring.notices():
        glim.warn(notice)
    where = "".join(f", where {written(bare(key))}" for key in asked.where)
    return Scored(experience, [scoring.vectors.labels(key) for key in asked.by], f" in '{name.text}'{where}")
