"""How a kind of model says that it cannot give something."""

from typing import Any

from glimpy.faults import Fault

NOT_IN_MEMORY = "needs the data in memory, and they are attached"
SAMPLE_HINT = "$SAMPLE n brings n random units into memory; $HELP ATTACH says what works without that."


class Unavailable(Fault):
    """A question that this fit cannot answer, and why."""


class _Lack:
    def __init__(self, reason: str, hint: str):
        self._reason, self._hint = reason, hint

    def __get__(self, fit: Any, owner: type | None = None) -> Any:
        if fit is None:
            return self
        raise Unavailable(self._reason.format(kind=fit.title), self._hint)


def lacks(reason: str, hint: str = "$DISPLAY E shows its estimates.") -> Any:
    """Stands for an attribute or method that a kind cannot give. `{kind}` in the reason becomes its title."""
    return _Lack(reason, hint)
