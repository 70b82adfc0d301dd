"""For the directives that do not yet take the options of a picture."""

from collections.abc import Sequence

from glimpy.directives.output.pictures import saved
from glimpy.results import Figure, Panel


def deliver(panels: Sequence[Panel], file: str | None) -> Figure:
    return saved(None, Figure(panels, file))
