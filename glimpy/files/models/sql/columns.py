"""A table's raw columns in SQL, and the steps that make a model's vectors from them."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from glimpy.faults import Fault
from glimpy.files.models.sql import text
from glimpy.files.models.sql.expressions import Translator, can_hide_a_missing_value, recoded
from glimpy.files.models.sql.text import NULL, ONE, ZERO, case, double, number, total
from glimpy.files.tables.columns.column import missing_numbers
from glimpy.files.tables.grids import Options
from glimpy.files.tables.notation import MISSING, MISSING_NUMBER, SECONDS_A_DAY, Kind
from glimpy.models.data.repeating import why_lacking
from glimpy.models.scoring.table_reader import heading_of
from glimpy.models.statement.expression_keys import expression_of
from glimpy.values.steps import Calculated, Raw, Recoded, in_order
from glimpy.values.vectors import Step, Vector, Version

_LONGEST_LABEL = 255
_LARGEST = 1.7e308
"""Some databases have an infinity and a NaN, and take both to be greater than this."""
_DAYS_BEFORE_1970 = 719469
"""The formula for a date counts from March of the year 0."""
_AS_TRUTHS = dict.fromkeys(("true", "yes", "t"), "true") | dict.fromkeys(("false", "no", "f"), "false")
"""DuckDB loads a column of these words as BOOLEAN, which becomes other text."""
_NOT_NUMBERS = (Kind.DATES, Kind.TIMES, Kind.TRUTHS)


def _field(moment: str, start: int, length: int) -> str:
    return double(f"SUBSTR({moment}, {start}, {length})")


def _share_of_day(moment: str, before: str) -> list[tuple[str, str]]:
    """A condition and a value for each form of a time of day, which follows the pattern `before`."""
    start, seconds_a_day = len(before) + 1, number(SECONDS_A_DAY)
    minutes = f"{_field(moment, start, 2)} * 36E2 + {_field(moment, start + 3, 2)} * 6E1"
    has_seconds = f"{moment} LIKE '{before}__:__:__' OR {moment} LIKE '{before}__:__:__.%'"
    return [
        (f"{moment} LIKE '{before}__:__'", f"({minutes}) / {seconds_a_day}"),
        (has_seconds, f"({minutes} + {_field(moment, start + 6, 12)}) / {seconds_a_day}"),
    ]


def _days(moment: str) -> str:
    """Days since 1970, from the text of an ISO date. Databases share no arithmetic of dates, but all can write one."""
    year, month, day = _field(moment, 1, 4), _field(moment, 6, 2), _field(moment, 9, 2)
    is_early = f"FLOOR((14E0 - {month}) / 12E0)"
    year, month = f"({year} - {is_early})", f"({month} + 12E0 * {is_early} - 3E0)"
    leap_days = f"FLOOR({year} / 4E0) - FLOOR({year} / 1E2) + FLOOR({year} / 4E2)"
    days = f"365E0 * {year} + {leap_days} + FLOOR((153E0 * {month} + 2E0) / 5E0) + {day} - {_DAYS_BEFORE_1970}"
    time = case([(f"{moment} LIKE '____-__-__'", ZERO), *_share_of_day(moment, "____-__-___")])
    return case([(f"{moment} LIKE '____-__-__%'", total([f"({days})", time]))])


def _labels_by_level(step: Step) -> dict[float, str]:
    levels = Vector(None, step.factor).levels.tolist() if step.factor and step.factor.labels else []
    return dict(zip(levels, step.factor.labels if step.factor else ()))


def _as_loaded(label: str) -> list[str]:
    """The texts that a label may have become in a database that guessed the type of its column."""
    if label.lower() in _AS_TRUTHS:
        return [_AS_TRUTHS[label.lower()]]
    if not re.fullmatch(r"-?[0-9]{1,15}(\.[0-9]+)?", label):
        return []
    value = float(label)
    return [repr(value), repr(value).removesuffix(".0")]


def _levels_by_text(step: Step) -> dict[str, float]:
    """The level for each text that a labelled column may hold. It is NaN for a mark of a missing value, and for a
    text such as 1 that two labels, 01 and 001, could both have become."""
    own, levels = _labels_by_level(step), dict.fromkeys((*MISSING, *step.version.missing), math.nan)
    for level, label in own.items():
        for loaded in _as_loaded(label):
            levels[loaded] = level if levels.setdefault(loaded, level) == level else math.nan
    return levels | {label: level for level, label in own.items()}


def _is_among(subject: str, literals: Iterable[str]) -> str:
    return f"{subject} IN ({', '.join(dict.fromkeys(literals))})"


class Columns:
    """`table` is the name by which the query knows its table, and `last_steps` are those of the model's vectors.
    `expressions` are the texts of the model's own."""

    def __init__(self, table: str, last_steps: Sequence[Step], expressions: Iterable[str]):
        self._table, self._steps, self._numbers = table, in_order(last_steps), dict[Step, str]()
        self._last_steps = last_steps
        self._raw = [step for step in self._steps if isinstance(step, Raw)]
        texts = [*expressions, *(step.text for step in self._steps if isinstance(step, Calculated))]
        self._has_conditions = any(can_hide_a_missing_value(expression_of(own)) for own in texts)
        versions: dict[str, Version] = {}
        for step in self._steps:
            if not isinstance(step, Raw | Calculated | Recoded):
                raise Fault(why_lacking(step), "Write it to a file, $IMPORT that, and fit the model to the column.")
            if isinstance(step, Raw) and versions.setdefault(heading_of(step), step.version) is not step.version:
                raise Fault(why_lacking(step, is_name_held=True), "Give each of them a name of its own.")

    def _column(self, step: Step) -> str:
        # SQLite would take the bare name of a column that is not there for a string.
        return f"{self._table}.{text.identifier(heading_of(step))}"

    def _as_text(self, step: Step) -> str:
        longest = max([_LONGEST_LABEL, *(len(label) + 1 for label in _labels_by_level(step).values())])
        cast = f"CAST({self._column(step)} AS VARCHAR({longest}))"
        # A file's cells are read without the spaces around them.
        return cast if any(label != label.strip(" ") for label in _labels_by_level(step).values()) else f"TRIM({cast})"

    def _tests_for_missing(self, step: Step) -> list[str]:
        """For a column of numbers, which a database may have loaded as text because of such marks as NA. The test for
        those must come first, since DuckDB stops at text that it cannot cast."""
        marks = (*MISSING, *MISSING_NUMBER, *step.version.missing)
        codes = sorted(missing_numbers(Options(missing=step.version.missing), "."))
        is_code = _is_among(double(self._column(step)), map(number, codes))
        return [_is_among(self._as_text(step), map(text.string, marks)), *[is_code] * bool(codes)]

    def _raw_number(self, step: Step) -> str:
        match step.version.holds:
            case Kind.DATES:
                return _days(self._as_text(step))
            case Kind.TIMES:
                return case(_share_of_day(self._as_text(step), ""))
            case Kind.TRUTHS:
                spellings = {"'true'": ONE, "'1'": ONE, "'1.0'": ONE, "'false'": ZERO, "'0'": ZERO, "'0.0'": ZERO}
                return text.looked_up(f"LOWER({self._as_text(step)})", spellings)
        # Without a condition in the model, a missing value is looked for only once, by `unsound`.
        missing = self._tests_for_missing(step) if self._has_conditions else []
        return case([(test, NULL) for test in missing], double(self._column(step)))

    def number(self, step: Step) -> str:
        """A step's value. That of a labelled factor is the number of its level."""
        if step not in self._numbers:
            self._numbers[step] = self._number(step)
        return self._numbers[step]

    def _number(self, step: Step) -> str:
        if isinstance(step, Calculated):
            vectors = dict.fromkeys(step.sources, Vector(None))
            translator = Translator(vectors, lambda word: self.number(step.sources[word]), step.frozen, is_strict=False)
            return translator.sql(expression_of(step.text))
        if isinstance(step, Recoded) and step.rule.keeps_others:
            return recoded(self.number(step.source), step.rule)
        values = [*step.rule.table, step.rule.others] if isinstance(step, Recoded) else list(_labels_by_level(step))
        return self.chosen(step, {value: number(value) for value in values}) if values else self._raw_number(step)

    def chosen(self, step: Step, values: Mapping[float, str], otherwise: str = NULL) -> str:
        """Gives the SQL in `values` that goes with each unit's value of a step. A recoding is worked into the choice,
        so that the query names the labels and limits of the raw column itself."""
        if isinstance(step, Recoded) and not step.rule.keeps_others:
            rule = step.rule
            *results, others = (
                NULL if math.isnan(own) else values.get(own, otherwise) for own in (*rule.table, rule.others)
            )
            if rule.by_interval:
                return text.by_interval(self.number(step.source), rule.points.tolist(), [NULL, *results, NULL])
            return self.chosen(step.source, dict(zip(rule.points.tolist(), results)), others)
        if isinstance(step, Raw) and _labels_by_level(step):
            by_text = {
                text.string(own): NULL if math.isnan(level) else values.get(level, otherwise)
                for own, level in _levels_by_text(step).items()
            }
            return text.looked_up(self._as_text(step), by_text, otherwise)
        if isinstance(step, Calculated) and step.text in step.sources and otherwise == NULL:
            return self.chosen(step.sources[step.text], values)
        return text.looked_up(self.number(step), {number(level): own for level, own in values.items()}, otherwise)

    def unsound(self) -> Iterator[str]:
        """Yields the conditions under which a row has no prediction, although the arithmetic would give one."""
        for step in self._raw:
            if not _labels_by_level(step) and step.version.holds not in _NOT_NUMBERS:
                column, missing = self._column(step), self._tests_for_missing(step)
                # SQLite casts any text to 0.
                is_no_number = f"{column} <> {double(column)} OR ABS({double(column)}) > {number(_LARGEST)}"
                if self._has_conditions:
                    yield case([*((test, ZERO) for test in missing), (is_no_number, ONE)]) + " = 1"
                else:
                    yield from (*missing, is_no_number)
        if self._has_conditions:
            taking_all = (step for step in self._steps if not isinstance(step, Recoded) or np.isnan(step.rule.others))
            read = {*self._last_steps, *(source for step in taking_all for source in step.inputs)}
            for step in (step for step in self._raw if step in read and _labels_by_level(step)):
                yield f"NOT ({_is_among(self._as_text(step), map(text.string, _levels_by_text(step)))})"
