"""The values of $ACTUAL's vectors and expressions at the rows of a file."""

from collections.abc import Callable, Mapping

from glimpy.directives.experience.groupings import LIFT, Named
from glimpy.directives.experience.rows import Labels, labels_of_levels
from glimpy.directives.scoring.file_units import faults_at
from glimpy.faults import Fault
from glimpy.language.syntax import Call, String, walk
from glimpy.models.data.expressions.derivation import depends_on_position, derive
from glimpy.models.fit.base import Fit
from glimpy.models.scoring.table_reader import Batch, TableReader
from glimpy.models.statement.expression_keys import expression_of, is_expression, unit_names
from glimpy.numeric.support.arrays import Floats
from glimpy.values.functions import function_of
from glimpy.values.levels import labels_of, renumbered
from glimpy.values.steps import is_raw, step_of
from glimpy.values.vectors import Factor, Step, Vector, local_key, written
from glimpy.workspace.selection import scalar_or_vector
from glimpy.workspace.workspace import Workspace


def _names_read(key: str) -> list[str]:
    """An expression must need nothing but its own row, since the file is read a batch at a time."""
    if not is_expression(key):
        return [key]
    node = expression_of(key)
    functions = [function_of(call) for call in walk(node) if isinstance(call, Call)]
    if depends_on_position(key) or any(function and function.kind == "total" for function in functions):
        hint = "$CALCULATE any total as a scalar first."
        raise Fault(f"{written(key)} needs other rows than its own, and a file is scored row by row", hint)
    return [name.word for name in unit_names(node)]


class FileVectors:
    """A name is a column of the file, or a vector of the session that can be made from its columns.

    The table's reader must be asked for the `steps`, beside those that the model needs, and for the `columns`.
    """

    def __init__(self, workspace: Workspace, fit: Fit, named: Named, of_model: Mapping[str, Step]):
        self._workspace, self._known, self._keys = workspace, dict[str, Vector](), dict[str, str]()
        self._places: Named = {}
        self._labels: dict[str, dict[str, None]] = {}
        self.steps: dict[str, Step] = {}
        for key, at in named.items():
            with faults_at(String(key, at)):
                for name in (name for name in _names_read(key) if name != LIFT):
                    self._add(fit, name, at, of_model, is_in_expression=name != key)

    def _add(self, fit: Fit, name: str, at: int, of_model: Mapping[str, Step], is_in_expression: bool) -> None:
        value = self._workspace.find(name) if name[0] == "%" else self._workspace.names.get(name)
        if isinstance(value, float) and is_in_expression:
            return
        if name[0] == "%":
            raise Fault(f"{name} has no values for the rows of a file", "Of the system vectors, only %FV has.")
        self._places[name] = at
        if not (vector := value if isinstance(value, Vector) else fit.frame.data.get(name)):
            return
        self._known[name] = vector
        if name in of_model and fit.frame.data[name].step is vector.step:
            self._keys[name] = name
        elif labels_of(vector) or not is_raw(vector):
            # The model may need an earlier vector of the same name.
            self._keys[name] = local_key(name, 0)
            self.steps[self._keys[name]] = step_of(name, vector)

    @property
    def columns(self) -> list[str]:
        return list(map(written, self._places))

    def _is_made(self, name: str) -> bool:
        """A raw column is taken as the file has it, so that a label which is new to the session keeps its row."""
        return name in self._known and not is_raw(self._known[name])

    def check(self, file: str, reader: TableReader, table: Mapping[str, Vector]) -> None:
        for name, at in self._places.items():
            if not (self._keys[name] in reader.available if self._is_made(name) else written(name) in table):
                hint = reader.why_absent([self._keys[name]]) if self._is_made(name) else ""
                raise Fault(f"'{file}' has no column {written(name)}", hint, at)

    def _column(self, name: str, column: Vector) -> Vector:
        """Labels are numbered in the session's order, and then as they are met, so that the batches agree."""
        known = self._known.get(name)
        if not labels_of(column):
            is_factor = column.factor or (known and known.factor)
            return Vector(column.data, Factor() if is_factor else None)
        labels = self._labels[name] = dict.fromkeys(
            (*self._labels.get(name, labels_of(known) if known else ()), *labels_of(column))
        )
        numbers = {label: number for number, label in enumerate(labels, 1)}
        return renumbered(column, [numbers[own] for own in labels_of(column)], Factor(len(labels), (), tuple(labels)))

    def vector(self, key: str, table: Mapping[str, Vector], batch: Batch, fitted: Callable[[], Floats]) -> Vector:
        """At the rows whose columns are the `table`, and from which the reader has made the `batch`."""

        def lookup(name: str) -> float | Vector:
            if name == LIFT:
                return Vector(fitted())
            if name not in self._places:
                return scalar_or_vector(self._workspace, name)
            if self._is_made(name):
                return Vector(batch.values[self._keys[name]], self._known[name].frozen_factor())
            return self._column(name, table[written(name)])

        vector = derive(key, lookup, batch.rows).vector if is_expression(key) else lookup(key)
        assert isinstance(vector, Vector)
        return vector

    def labels(self, key: str) -> Labels:
        """Those of the values that `vector` has given."""
        if self._is_made(key):
            return labels_of_levels(self._known[key])
        return dict(enumerate(self._labels.get(key, ()), 1))
