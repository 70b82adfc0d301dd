"""How a kind of model says that it cannot give something."""

from typing import Any

from glimpy.faults import Fault

NOT_IN_MEMORY = "needs the data in memory, and they are attached"
SAMPLE_HINT = "$SAMPLE n brings n random units into memory; $HELP ATTACH says what works without that."


class Unavailable(Fault):
    """A question that this fit cannot answer, and why."""


class UnitsAttached(Unavailable):
    """A question that the fit could answer with its units in memory. The interpreter adds the directive's name."""


class _Lack:
    def __init__(self, reason: str, hint: str, fault: type[Unavailable]):
        self._reason, self._hint, self._fault = reason, hint, fault

    def __get__(self, fit: Any, owner: type | None = None) -> Any:
        if fit is None:
            return self
        raise self._fault(self._reason.format(kind=fit.title), self._hint)


def lacks(reason: str, hint: str = "$DISPLAY E shows its estimates.", fault: type[Unavailable] = Unavailable) -> Any:
    """Stands for an attribute or method that a kind cannot give. `{kind}` in the reason becomes its title."""
    return _Lack(reason, hint, fault)
