"""What scikit-learn asks of an estimator. Nothing here imports it until it is in use itself."""

import sys
import warnings
from collections.abc import Callable
from types import MethodType
from typing import Any, Self, TypeVar, cast

import numpy as np

from glimpy.faults import Fault
from glimpy.numeric.support.arrays import Floats

Method = TypeVar("Method", bound=Callable[..., Any])


class BadInput(Fault, ValueError):
    """A fault that scikit-learn's tools know as one of the data or the parameters."""


class NotOffered(BadInput, AttributeError):
    """The model has no such attribute, as it has no estimates before it is fitted."""


def not_fitted() -> NotOffered:
    exceptions = sys.modules.get("sklearn.exceptions")
    kind = type("NotFitted", (NotOffered, exceptions.NotFittedError), {}) if exceptions else NotOffered
    fault: NotOffered = kind("this Model is not fitted yet", "Call its fit method first.")
    return fault


def offered_if(check: Callable[[Any], None]) -> Callable[[Method], Method]:
    """Marks a method that a model has only if it passes the `check`, since scikit-learn asks by `hasattr`."""

    def offer(method: Method) -> Method:
        def bound(model: Any) -> MethodType:
            check(model)
            return MethodType(method, model)

        return cast(Method, property(bound, doc=method.__doc__))

    return offer


def warn_of_column_vector() -> None:
    if exceptions := sys.modules.get("sklearn.exceptions"):
        message = "A column-vector y was passed when a 1d array was expected; its one column is used"
        warnings.warn(message, exceptions.DataConversionWarning, stacklevel=3)


class Parameters:
    """The constructor's arguments, which are kept as they were given, so that `clone` can make the model afresh."""

    _parameter_names: tuple[str, ...] = ()

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._parameter_names}

    def set_params(self, **parameters: Any) -> Self:
        for name in parameters.keys() - set(self._parameter_names):
            raise BadInput(f"a Model has no parameter {name}", f"It has {' and '.join(self._parameter_names)}.")
        vars(self).update(parameters)
        return self


def tags(is_classifier: bool, needs_y: bool) -> Any:
    from sklearn.utils import ClassifierTags, InputTags, RegressorTags, Tags, TargetTags

    return Tags(
        estimator_type="classifier" if is_classifier else "regressor",
        target_tags=TargetTags(required=needs_y),
        classifier_tags=ClassifierTags() if is_classifier else None,
        regressor_tags=None if is_classifier else RegressorTags(),
        input_tags=InputTags(allow_nan=True, sparse=True, string=True),
    )


def r_squared(y: Floats, predicted: Floats, weights: Floats) -> float:
    """One less the weighted squared error, as a share of that about the mean."""
    about_mean = y - np.average(y, weights=weights)
    return float(1 - (weights @ (y - predicted) ** 2) / (weights @ about_mean**2))
