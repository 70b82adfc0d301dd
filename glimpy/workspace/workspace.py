"""The workspace: every name, the settings, the model statement and the last fit, with undo."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

import numpy as np

from glimpy import limits
from glimpy.faults import Fault, near_names
from glimpy.formatting import brief, listed
from glimpy.language.syntax import Name, Number, walk
from glimpy.models.fit.base import Fit
from glimpy.models.pooled.imputed_values import ImputedValues
from glimpy.models.statement.expression_keys import expression_of, is_expression
from glimpy.models.statement.model import Model
from glimpy.numeric.partitions.pieces import Rows
from glimpy.numeric.support.arrays import Floats
from glimpy.values.attachment import Attached
from glimpy.values.vectors import Macro, NameList, Value, Vector, kind_of
from glimpy.workspace.history import Past, recorded
from glimpy.workspace.modes import TERMINAL_OUTPUT, Modes
from glimpy.workspace.shown_names import ShownNames

T = TypeVar("T")
_ARGUMENT = re.compile(r"%[1-9]")
_IS_SET = re.compile(r"%A[1-9]")
ORDINARY_SCALARS = (*(f"%{letter}" for letter in "ABCDEFGHIJKLMNOPQRSTUVWXYZ"), *(f"%Z{i}" for i in range(1, 10)))
OF_PARAMETERS = ("%PE", "%SE", "%VC", "%MASS")
"""The system vectors that have no value for each unit."""


class UnsetArgument(Fault):
    pass


class SystemName(NamedTuple):
    """Its value comes from the last fit, or from the workspace where there is none or it needs none.

    A pointer, such as %PW, has the `role` of a vector that the model statement names. Where a release of GLIM is
    followed, one that `describes_statement` never comes from the fit, and `of_fit_in_glim` replaces `of_fit`.
    """

    meaning: str
    of_fit: Callable[[Fit], float | Floats] | None = None
    of_workspace: "Callable[[Workspace], float | Floats | Vector | None] | None" = None
    is_vector: bool = False
    set_by: str = "$FIT"
    role: "Callable[[Workspace], str | None] | None" = None
    describes_statement: bool = False
    of_fit_in_glim: Callable[[Fit], Floats] | None = None

    @property
    def is_assignable(self) -> bool:
        """All vectors are, but a pointer holds no values of its own."""
        return self.is_vector and self.role is None


class Settings(NamedTuple):
    """`implied_length` stands in for the standard `length` until there is one. `pending` is the last $DATA,
    and `draws` are (seed, draws made) for %SR and for %LR. `assigned_pointers` are those assigned since the last fit,
    and `totals_before_own` the binomial denominators that $OWN put aside."""

    length: int | None = None
    implied_length: int | None = None
    accuracy: int = 4
    pending: tuple[str, ...] = ()
    pending_length: int | None = None
    data_format: str = ""
    draws: tuple[tuple[int, int], ...] = ((1, 0), (2, 0))
    assigned_pointers: tuple[str, ...] = ()
    totals_before_own: str | None = None


class State(NamedTuple):
    """`stored` are the fits that $STORE has named, oldest first, and `labels` are those of $LABEL, by key.
    `imputed` are the values that were last drawn for $IMPUTE."""

    settings: Settings = Settings()
    model: Model = Model()
    fit: Fit | None = None
    history: Past | None = None
    stored: Mapping[str, Fit] = {}
    labels: Mapping[str, str] = {}
    imputed: ImputedValues | None = None


class Workspace:
    """`renames` maps a running macro's arguments and local names to the keys that they stand for."""

    def __init__(self, system: Mapping[str, SystemName], modes: Modes, name_length: int | None = None):
        self.system = system
        self.modes = modes
        self.name_length = name_length
        self.names: dict[str, Value] = dict.fromkeys(ORDINARY_SCALARS, 0.0)
        self.state = State()
        self.renames: dict[str, str] = {}
        # True in the first cycle of an OWN fit, when the last fit's estimates must not pass for this one's.
        self.estimates_pending = False
        self.output_channel: int = TERMINAL_OUTPUT
        self._undo: dict[str, Value | None] | None = None
        self._state_before = self.state

    def begin(self) -> bool:
        """Opens a transaction, unless one is open already."""
        if self._undo is not None:
            return False
        self._undo, self._state_before = {}, self.state
        return True

    def commit(self) -> None:
        self._undo = None

    def roll_back(self) -> None:
        undo, self._undo = self._undo or {}, None
        self.state = self._state_before
        for key, value in undo.items():
            self.set(key, value)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Undoes its changes on any exception. Within another transaction, it leaves that to the other."""
        opened = self.begin()
        try:
            yield
        except BaseException:
            if opened:
                self.roll_back()
            raise
        if opened:
            self.commit()

    def set(self, key: str, value: Value | None) -> None:
        """None deletes."""
        undo = self._undo
        if undo is not None and key not in undo:
            undo[key] = self.names.get(key)
        if value is None:
            self.names.pop(key, None)
        else:
            self.names[key] = value

    def replace_all(self, names: dict[str, Value], state: State) -> None:
        for key in list(self.names):
            self.set(key, None)
        for key, value in {**dict.fromkeys(ORDINARY_SCALARS, 0.0), **names}.items():
            self.set(key, value)
        self.state = state

    @property
    def settings(self) -> Settings:
        return self.state.settings

    @property
    def model(self) -> Model:
        return self.state.model

    def configure(self, **changes: Any) -> None:
        self.state = self.state._replace(settings=self.settings._replace(**changes))

    def declare(self, **changes: Any) -> None:
        self.state = self.state._replace(model=self.model._replace(**changes))

    def last_fit(self) -> Fit:
        if self.state.fit is None:
            raise Fault("no model has been fitted yet", "Name the response with $YVARIATE, then use $FIT.")
        return self.state.fit

    def adopt(self, fit: Fit, model: Model) -> None:
        """Makes it the fit in hand and the latest in the history. The system vectors are then its own."""
        past = recorded(fit, self.state.fit, self.state.history)
        for key in self.system:
            if key in self.names and key != "%RE":
                self.set(key, None)
        model = model._replace(link_unused=False, cycling=model.cycling._replace(initial=None))
        self.state = self.state._replace(model=model, fit=fit, history=past)
        self.configure(assigned_pointers=())

    @property
    def shown_name(self) -> ShownNames:
        return ShownNames(self.state.labels)

    def label(self, key: str, text: str) -> None:
        """A blank text takes the label away."""
        labels = {**self.state.labels, key: " ".join(text.split())}
        if not labels[key]:
            del labels[key]
        self.state = self.state._replace(labels=labels)

    def forget_labels(self, key: str) -> None:
        """Of a name that is to stand for something new, and of the expressions that read it."""
        for labelled in [labelled for labelled in self.state.labels if key in labelled]:
            nodes = walk(expression_of(labelled)) if is_expression(labelled) else [Name(labelled)]
            if any(isinstance(node, Name) and node.word == key for node in nodes):
                self.label(labelled, "")

    def store_fit(self, key: str, fit: Fit) -> None:
        if key not in self.state.stored:
            self.forget_labels(key)
        self.state = self.state._replace(stored={**self.state.stored, key: fit})

    def forget_fit(self, key: str) -> None:
        if key in self.state.stored:
            others = {name: fit for name, fit in self.state.stored.items() if name != key}
            self.state = self.state._replace(stored=others)

    def stored_fit(self, key: str, at: int | None = None) -> Fit:
        stored = self.state.stored
        if key not in stored:
            known = f"Those stored are {listed(stored)}." if stored else "After a $FIT, $STORE gives it a name."
            raise Fault(f"no fit is stored as {key[:80]}", known, at)
        return stored[key]

    @property
    def length(self) -> int | None:
        return self.settings.length or self.settings.implied_length

    def standard_length(self, at: int | None = None) -> int:
        if self.length is None:
            raise Fault("there is no standard length yet", "Set it with $UNITS n, or read some data.", at)
        return self.length

    def standard_rows(self) -> Rows | None:
        """Where the vectors of the standard length are attached: the rows of the latest."""
        for value in reversed(self.names.values()):
            if isinstance(value, Vector) and isinstance(value.data, Attached) and len(value) == self.length:
                return value.data.rows
        return None

    def draw(self, stream: int) -> tuple[int, int, int]:
        """The seed of the next numbers from a stream."""
        draws = list(self.settings.draws)
        seed, made = draws[stream]
        draws[stream] = seed, made + 1
        self.configure(draws=tuple(draws))
        return int(stream), seed, made

    def generator(self, stream: int) -> "np.random.Generator":
        return np.random.default_rng(self.draw(stream))

    def shortened(self, word: str) -> str:
        return word if word[0] == "%" else word[: self.name_length]

    def key(self, name: Name) -> str:
        """The key under which a name's value is kept, whether or not it has one."""
        word = self.shortened(name.word)
        key = self.renames.get(word, word)
        if key[0] == "%" and key not in self.names:
            if key.startswith("%%"):
                number = self.whole(Name(key[1:], name.at), "an argument's number", 1, 9)
                return self.key(name._replace(word=f"%{number}"))
            if _ARGUMENT.fullmatch(key):
                raise UnsetArgument(f"argument {key} is not set", "Give it with $USE or $ARGUMENT.", name.at)
        if name.member is None:
            return key
        members = self._typed(key, name.at, NameList, "a list").names
        if not members:
            raise Fault(f"the list {key} is empty", "%LEN gives the length of a list.", name.at)
        if not isinstance(name.member, Name | Number):
            raise Fault("the place in a list must be a number or a scalar", "Calculate it first.", name.at)
        return members[self.whole(name.member, f"a place in the list {key}", 1, len(members)) - 1]

    def keys(self, name: Name) -> tuple[str, ...]:
        """A list's members, or else the name's own key."""
        key = self.key(name)
        value = self.names.get(key)
        return value.names if isinstance(value, NameList) else (key,)

    def find(self, key: str, at: int | None = None) -> Value | None:
        value = self.names.get(key)
        if value is not None:
            return value
        if key[0] in "+-.0123456789":
            return float(key)
        if _IS_SET.fullmatch(key):
            return float(f"%{key[2]}" in self.renames)
        return self._system_value(key, at) if key in self.system else self._namesake(key)

    def _namesake(self, key: str) -> Value | None:
        """GLIM called a counted list's member L[2] L2, so the one that is not defined reads the other."""
        stem, bracket, place = key.partition("[")
        if bracket:
            return self.names.get(stem + place.removesuffix("]"))
        splits = range(len(key.rstrip("0123456789")), len(key))
        return next((self.names[other] for at in splits if (other := f"{key[:at]}[{key[at:]}]") in self.names), None)

    def follows_statement(self, key: str) -> bool:
        """Whether a system name tells of the model as now stated, even after a fit."""
        name = self.system[key]
        if self.modes.release:
            return name.describes_statement
        # The user's own macros must see the model that is about to be fitted.
        return name.role is not None and (bool(self.model.macros) or key in self.settings.assigned_pointers)

    def is_pointer(self, key: str) -> bool:
        return key in self.system and self.system[key].role is not None

    def pointed_to(self, key: str, at: int | None) -> str:
        """The key of the vector that a pointer stands for in the model statement."""
        name = self.system[key]
        assert name.role is not None
        declared = name.role(self)
        if declared is None or declared[0] in "+-.0123456789":
            raise Fault(
                f"{key} stands for {name.meaning}, and the model has no such vector", f"{name.set_by} names one.", at
            )
        if is_expression(declared):
            raise Fault(f"{key} stands for the expression {declared}, not for a vector", "$CALCULATE one first.", at)
        return declared

    def target(self, key: str, at: int | None) -> str:
        """The key that an assignment to `key` sets. A pointer then shows that vector, until the next fit."""
        if not self.is_pointer(key):
            return key
        declared = self.pointed_to(key, at)
        if key not in self.settings.assigned_pointers:
            self.configure(assigned_pointers=(*self.settings.assigned_pointers, key))
        return declared

    def _system_value(self, key: str, at: int | None) -> Value:
        name, fit = self.system[key], self.state.fit
        if fit and name.of_fit and not self.follows_statement(key):
            if key not in fit.memo:
                work = name.of_fit_in_glim if self.modes.release and name.of_fit_in_glim else name.of_fit
                if name.is_vector and key not in OF_PARAMETERS:
                    fit.memo[key] = Vector(fit.unit_vector(key, work))
                else:
                    fit.memo[key] = Vector(np.array(work(fit), dtype=float)) if name.is_vector else float(work(fit))
            return fit.memo[key]
        given = name.of_workspace(self) if name.of_workspace else None
        if given is None:
            raise Fault(f"{key} has no value yet", f"It holds {name.meaning}, and {name.set_by} sets it.", at)
        if isinstance(given, Vector):
            return given
        return Vector(np.asarray(given, dtype=float)) if name.is_vector else float(given)

    def get(self, key: str, at: int | None = None) -> Value:
        value = self.find(key, at)
        if value is None:
            if key in self.state.stored:
                raise Fault(f"{key} is a stored fit, and has no values", f"$RECALL {key} brings it back.", at)
            columns = (v.data for v in self.names.values() if isinstance(v, Vector))
            if any(isinstance(data, Attached) and key in data.rows.partitions.left_out for data in columns):
                hint = "$ATTACH left it out. It can only be copied by $EXPORT, beside an attached vector."
                raise Fault(f"{key} is not defined as a vector", hint, at)
            known = self.system if key[0] == "%" else [name for name in self.names if name[0] != "%"]
            hint = near_names(key, known) or "$ENVIRONMENT lists what is defined."
            raise Fault(f"{key[:80]} is not defined", hint, at)
        return value

    def _typed(self, key: str, at: int | None, wanted: type[T], what: str) -> T:
        value = self.get(key, at)
        if not isinstance(value, wanted):
            hint = f"#{key} substitutes its text." if isinstance(value, Macro) else ""
            raise Fault(f"{key} is {kind_of(value)}, and {what} is needed here", hint, at)
        return value

    def vector(self, key: str, at: int | None = None) -> Vector:
        """A vector that has values."""
        vector = self._typed(key, at, Vector, "a vector")
        if vector.data is None:
            raise Fault(f"{key} has no values yet", "Give it some with $DATA and $READ, or $CALCULATE.", at)
        return vector

    def macro(self, key: str, at: int | None = None) -> Macro:
        return self._typed(key, at, Macro, "a macro")

    def scalar(self, item: Name | Number) -> float:
        if isinstance(item, Number):
            return item.value
        value = self.get(self.key(item), item.at)
        if isinstance(value, Vector) and len(value) == 1:
            return float(value.values[0])
        return self._typed(self.key(item), item.at, float, "a scalar")

    def whole(self, item: Name | Number, what: str, low: int, high: float = np.inf) -> int:
        return whole_number(self.scalar(item), what, low, high, item.at)

    def check_settable(self, key: str, at: int | None) -> None:
        if key[0] in "+-.0123456789":
            raise Fault(f"this argument is the number {key}, and cannot be assigned", "Pass a name.", at)
        if key[0] == "%" and key not in self.names and not (key in self.system and self.system[key].is_assignable):
            raise Fault(f"{key} cannot be assigned", "Your own scalars are %A to %Z, %Z1 to %Z9 and $NUMBER's.", at)

    def put(self, key: str, values: Floats, at: int | None = None) -> None:
        """Gives a vector values, keeping what was declared of it."""
        self.check_settable(key, at)
        if not isinstance(values, Attached):
            limits.LENGTH.check(len(values), at=at)
        before = self.names.get(key)
        self.define(key, before.holding(values) if isinstance(before, Vector) else Vector(values), at)

    def define(self, key: str, value: Value, at: int | None = None) -> None:
        """Sets a name, unless it stands for another kind of thing."""
        self.check_settable(key, at)
        before = self.names.get(key)
        if before is not None and type(before) is not type(value):
            hint = "Choose another name" + ("." if key[0] == "%" else f", or $DELETE {key} first.")
            raise Fault(f"{key} is {kind_of(before)}, and cannot become {kind_of(value)}", hint, at)
        if key[0] == "%" and before is None and not isinstance(value, Vector):
            raise Fault(f"{key} is a system vector, and cannot become {kind_of(value)}", at=at)
        if before is None and key[0] != "%":
            self.forget_labels(key)
        self.set(key, value)


def whole_number(value: float, what: str, low: int, high: float = np.inf, at: int | None = None) -> int:
    if not (low <= value <= high and np.isfinite(value) and abs(value - round(value)) < 1e-9):
        span = f"of {low} or more" if high == np.inf else f"from {low} to {high}"
        raise Fault(f"{what} must be a whole number {span}, not {brief(value)}", at=at)
    return round(value)
