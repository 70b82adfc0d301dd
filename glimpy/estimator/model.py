"""`glimpy.Model`."""

import html
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from os import PathLike, fspath
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from glimpy.estimator import fitting, scikit_learn, tables
from glimpy.estimator.scikit_learn import BadInput, NotOffered
from glimpy.faults import Fault
from glimpy.files import paths
from glimpy.files.models import document
from glimpy.files.tables import memory
from glimpy.files.tables.naming import name_for
from glimpy.interpreter.recursion import deep_recursion
from glimpy.models.fitted.model import FittedModel
from glimpy.models.fitted.outcomes import MEAN, Outcome
from glimpy.models.scoring.in_place import holds_raw_values
from glimpy.models.scoring.scorer import Scorer
from glimpy.models.scoring.table_reader import TableReader, raw_headings
from glimpy.models.terms.coding import Data
from glimpy.numeric.support.arrays import Floats
from glimpy.python_warnings import issue
from glimpy.results import Column, Table
from glimpy.values.steps import Raw, Unrepeatable, in_order
from glimpy.values.vectors import Step, Vector, written

_UNSEEN = ("fault", "missing")


@contextmanager
def _working() -> Iterator[None]:
    try:
        with deep_recursion(), np.errstate(all="ignore"):
            yield
    except NotOffered:
        raise
    except Fault as fault:
        raise BadInput(fault.message, fault.hint, place=fault.place) from None


class Model(scikit_learn.Parameters):
    """A model that is stated by a script, fitted to one table, and then predicts others from their raw columns.

        model = glimpy.Model("$yvar claims $error p $offset %log(years) $fit area + %smooth(age)")
        model.fit(frame).predict(other)

    A script with no $YVAR takes `y` as its response, and one with no $FIT fits every other column. A level that the fit
    never saw is a fault, unless `unseen` is "missing". Once fitted, the model holds none of the units' data.
    """

    _parameter_names = ("script", "unseen")

    def __init__(self, script: str | None = "", unseen: str = "fault"):
        self.script = script
        self.unseen = unseen

    # Fitting

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """X is any table that `Session.load` takes, or a matrix, whose columns are then called x0, x1 and so on.
        `sample_weight` is the prior weight, unless the script gives it another meaning by that name."""
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        with _working():
            if not isinstance(self.script, str):
                hint = "A model that was loaded or taken from a session has none; give one to set_params."
                raise Fault("the script of a Model must be text, for it to be fitted", hint)
            self._skips_unseen(None)
            self.fitted_, warnings, headings = fitting.fitted(self.script, X, y, sample_weight)
        if headings is not None:
            self.n_features_in_ = len(headings)
            if tables.is_named(X):
                self.feature_names_in_ = np.array(headings, dtype=object)
        if len(getattr(y, "shape", ())) == 2:
            scikit_learn.warn_of_column_vector()
        issue(warnings)
        return self

    @classmethod
    def of_fitted(cls, fitted: FittedModel) -> Self:
        model = cls(None)
        model.fitted_ = fitted
        return model

    @property
    def _fitted(self) -> FittedModel:
        if not self.__sklearn_is_fitted__():
            raise scikit_learn.not_fitted()
        return self.fitted_

    # Predicting

    def _skips_unseen(self, unseen: str | None) -> bool:
        if (unseen := self.unseen if unseen is None else unseen) not in _UNSEEN:
            raise Fault(f"unseen cannot be {unseen!r}", "Give 'fault' or 'missing'.")
        return unseen == "missing"

    def _named(self, X: Any) -> Any:
        """A matrix has the columns that the model was fitted to, in the same order."""
        count, headings = getattr(self, "n_features_in_", None), getattr(self, "feature_names_in_", None)
        if tables.is_named(X):
            return X
        return tables.columns_of_matrix(
            X, count and [f"x{n}" for n in range(count)] if headings is None else [*headings]
        )

    def _without_replaced(self, columns: dict[str, Vector], steps: Iterable[Step]) -> dict[str, Vector]:
        """Leaves out any column of the fit's own table that the script replaced by a vector made from others."""
        raw = {step.name for step in in_order(steps) if isinstance(step, Raw | Unrepeatable)}
        replaced = set(map(name_for, getattr(self, "feature_names_in_", ()))) - raw
        return {key: column for key, column in columns.items() if key not in replaced or not raw <= columns.keys()}

    def _predicted(self, X: Any, unseen: str | None, work: Callable[[Data, int], Floats]) -> Floats:
        """`work` gives an array whose first axis is of figures, the second of outcomes, and the last of units."""
        fitted = self._fitted
        inputs = fitted.inputs
        with _working():
            steps = {key: inputs.steps[key] for key in inputs.wanted}
            columns, count = tables.new_rows(self._named(X), steps.values(), fitted.name_length)
            columns = self._without_replaced(columns, steps.values())
            if not count:
                return work(inputs.coded({key: np.full(1, np.nan) for key in inputs.wanted}), 1)[..., :0]
            reader = TableReader(steps, columns, lambda step: holds_raw_values(step, columns) is not False)
            scorer = Scorer(inputs, reader, self._skips_unseen(unseen), "unseen='missing'")
            figures = work(scorer.code(columns, count), count)
            scorer.count_unscored(figures[0], ", or the data end too soon" * fitted.response.takes_times)
        issue(scorer.notices())
        return figures

    def _estimates(self, X: Any, unseen: str | None, outcomes: Sequence[Outcome]) -> Floats:
        """A row for each outcome, and a column for each unit."""

        def work(data: Data, count: int) -> Floats:
            return np.array([[self._fitted.estimates(data, count, outcome) for outcome in outcomes]], dtype=float)

        return np.asarray(self._predicted(X, unseen, work)[0])

    def predict(self, X: Any, unseen: str | None = None) -> NDArray[Any]:
        """Returns the mean of each row, as $PREDICT does: a binomial's is a probability, a survival time has its
        median, and any random effects are at 0. A response of categories has the most probable one."""
        if not self._fitted.response.categories:
            return np.asarray(self._estimates(X, unseen, [MEAN])[0])
        chances = self._probabilities(X, unseen)
        likeliest, is_unknown = self.classes_[np.argmax(chances, axis=1)], np.isnan(chances).any(axis=1)
        if not is_unknown.any():
            return np.asarray(likeliest)
        return np.asarray(np.where(is_unknown, None if likeliest.dtype == object else np.nan, likeliest))

    @property
    def _classes_in_order(self) -> NDArray[Any]:
        """In the order of the response's levels."""
        response = self._fitted.response
        if not (response.is_binary or response.categories):
            raise NotOffered(f"{self._fitted.title} of {written(response.name)} has no classes", "Use predict.")
        if response.factor is None:
            return np.array([0, 1])
        levels = Vector(None, response.factor).levels[list(response.categories) or slice(None)]
        shown = Vector(levels, response.factor).shown()
        return shown if shown.dtype == object or (shown % 1).any() else shown.astype(np.int64)

    @property
    def classes_(self) -> NDArray[Any]:
        """The labels of the columns of `predict_proba`. They are sorted, as scikit-learn expects."""
        return np.sort(self._classes_in_order)

    def _probabilities(self, X: Any, unseen: str | None = None) -> Floats:
        fitted, order = self._fitted, np.argsort(self._classes_in_order)
        chances = self._estimates(X, unseen, fitted.response.outcomes(fitted.title))
        return np.asarray((chances if fitted.response.categories else np.vstack([1 - chances, chances]))[order].T)

    def _check_has_classes(self) -> None:
        if self.__sklearn_is_fitted__():
            _ = self._classes_in_order
        elif not fitting.predicts_classes(self.script):
            raise NotOffered("this Model states no binary response, and none of categories", "Use predict.")

    @scikit_learn.offered_if(_check_has_classes)
    def predict_proba(self, X: Any, unseen: str | None = None) -> Floats:
        """For a binomial response or one of categories, returns the probability of each of the `classes_`, with a row
        for each unit."""
        return self._probabilities(X, unseen)

    def predict_with_limits(
        self, X: Any, level: float = 0.95, times: Sequence[float] = (), unseen: str | None = None
    ) -> Table:
        """Returns the table of $PREDICT: each estimate with its standard error and confidence limits. A unit has a row
        for each category, or for the chance of surviving each of the `times`."""
        fitted, response = self._fitted, self._fitted.response
        with _working():
            if not 0 < level < 1 or not all(0 <= time < np.inf for time in times):
                raise Fault("the level must lie between 0 and 1, and a time cannot be negative or missing")
            outcomes = response.outcomes(fitted.title, [float(time) for time in times])

        def work(data: Data, count: int) -> Floats:
            return np.array([fitted.predict(data, count, level, outcome)[:4] for outcome in outcomes]).swapaxes(0, 1)

        figures = self._predicted(X, unseen, work)
        count, percent = figures.shape[2], f"{100 * level:g}%"
        columns = [Column("row", "row", np.repeat(np.arange(count), len(outcomes)), "integer")] * (len(outcomes) > 1)
        if response.categories:
            columns.append(Column(response.name, response.name, np.tile(self._classes_in_order, count), "text"))
        elif len(times):
            columns.append(Column("time", "time", np.tile(np.array(times, float), count), "data"))
        headings = {"estimate": "estimate", "se": "s.e.", "lower": f"lower {percent}", "upper": f"upper {percent}"}
        columns += [Column(*names, own.T.ravel()) for names, own in zip(headings.items(), figures)]
        return Table("derived", columns, notes=fitted.notes)

    def _observed(self, X: Any, y: Any) -> Vector:
        name = self._fitted.response.name
        if y is not None:
            return memory.vector_of("y", tables.one_column(y, "y"))
        if own := tables.new_rows(self._named(X), [Raw(name=name)], self._fitted.name_length).vectors.get(name):
            return own
        raise Fault(f"the score needs y, or a column {written(name)}")

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Returns the share of the classes that are predicted rightly, or else R², as scikit-learn's estimators do."""
        response = self._fitted.response
        predicted = self.classes_[np.argmax(self._probabilities(X), axis=1)] if self._is_classifier else self.predict(X)
        with _working():
            if response.takes_times or response.has_totals:
                hint = "Choose a scoring that allows for that, or use $VALIDATE."
                raise Fault(
                    f"R² would be wrong for {'censored times' if response.takes_times else 'counts out of totals'}",
                    hint,
                )
            observed = self._observed(X, y)
            weights = np.ones(len(predicted)) if sample_weight is None else np.asarray(sample_weight, float)
            if not len(observed) == len(weights) == len(predicted):
                raise Fault("X, y and sample_weight have unequal lengths")
            if self._is_classifier:
                return float(np.average(observed.shown() == predicted, weights=weights))
            return scikit_learn.r_squared(observed.values, predicted, weights)

    # Showing

    @property
    def estimates(self) -> Table:
        """The table of $DISPLAY P."""
        return self._fitted.summary.tables[0]

    @property
    def columns(self) -> list[str]:
        """The names of the raw columns that a prediction reads."""
        inputs = self._fitted.inputs
        return raw_headings(inputs.steps[key] for key in inputs.wanted)

    def __repr__(self) -> str:
        if self.__sklearn_is_fitted__():
            return self._fitted.summary.text
        return f"Model({self.script!r}{f', unseen={self.unseen!r}' * (self.unseen != 'fault')})"

    def _repr_html_(self) -> str:
        if not self.__sklearn_is_fitted__():
            return f"<pre>{html.escape(repr(self))}</pre>"
        summary = self._fitted.summary
        return "\n".join([f"<pre>{html.escape(summary.heading)}</pre>", *(own._repr_html_() for own in summary.tables)])

    # Taking it away

    def to_sql(self, table: str | None = None) -> str:
        """Returns the query of $EXPORT (MODEL). It reads the table units, unless another is named."""
        from glimpy.files.models.sql.query import query

        fitted = self._fitted
        with _working():
            return query(fitted, table).sql

    def save(self, path: str | PathLike[str]) -> None:
        """Writes the model as JSON, or as SQL if the name ends in .sql."""
        text = self.to_sql() if Path(path).suffix.lower() == ".sql" else document.written(self._fitted)
        with _working(), paths.replacing(fspath(path)) as stream:
            stream.write(text.encode())

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Reads the JSON of `save` or of $EXPORT (MODEL). The model predicts, but has no script to be fitted by."""
        with _working():
            return cls.of_fitted(document.read(paths.read_bytes(paths.find(fspath(path), Path(), 0)), fspath(path)))

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the keys of the JSON format, and so does not depend on the names of our classes."""
        return vars(self) | ({"fitted_": document.as_state(self._fitted)} if self.__sklearn_is_fitted__() else {})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state | ({"fitted_": document.from_state(state["fitted_"])} if "fitted_" in state else {}))

    # For scikit-learn

    @property
    def _is_classifier(self) -> bool:
        if not self.__sklearn_is_fitted__():
            return fitting.predicts_classes(self.script)
        response = self._fitted.response
        return bool(response.categories) or (response.is_binary and not response.has_totals)

    @property
    def _estimator_type(self) -> str:
        """Releases before 1.6 read this in place of the tags."""
        return "classifier" if self._is_classifier else "regressor"

    def __sklearn_is_fitted__(self) -> bool:
        return "fitted_" in vars(self)

    def __sklearn_tags__(self) -> Any:
        return scikit_learn.tags(self._is_classifier, needs_y=not fitting.states_response(self.script))
