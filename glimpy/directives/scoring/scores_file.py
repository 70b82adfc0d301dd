"""The file that $PREDICT (INTO=...) writes."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np
import polars

from glimpy.faults import Fault
from glimpy.files import paths
from glimpy.files.tables import folders
from glimpy.files.tables.appending import Append, appending
from glimpy.interpreter.arguments import text_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.language.command import Command
from glimpy.language.syntax import String
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Column

_FIGURES = ("estimate", "se", "lower", "upper")


class ScoresFile(NamedTuple):
    name: str
    write: Append

    def append(self, kept: Sequence[polars.Series], outcomes: Sequence[Column], figures: Sequence[Floats]) -> None:
        """A unit that has several outcomes has a row for each, in which its kept columns are repeated."""
        own = [polars.Series(column.key, column.as_list(), strict=False) for column in outcomes]
        own += [polars.Series(key, values, nan_to_null=True) for key, values in zip(_FIGURES, figures)]
        names = [series.name.casefold() for series in own]
        if kept and len(kept[0]) < len(figures[0]):
            rows = np.repeat(np.arange(len(kept[0])), len(figures[0]) // len(kept[0]))
            kept = [series.gather(rows) for series in kept]
        kept = [series.alias(f"{series.name}_kept") if series.name.casefold() in names else series for series in kept]
        self.write(polars.DataFrame([*kept, *own]))


@contextmanager
def scores_file(glim: Interpreter, command: Command, source: String) -> Iterator[ScoresFile]:
    name, at, beside = text_option(command, "INTO") or "", command.options["INTO"].at, command.source.folder
    listing = folders.find(source.text, beside, source.at)
    for path in [file.path for file in listing.files] if listing else [paths.find(source.text, beside, source.at)]:
        with suppress(OSError, ValueError):
            if os.path.isfile(path) and os.path.samefile(path, os.path.expanduser(name)):
                raise Fault(f"writing '{name}' would replace a file that is being scored", "Choose another name.", at)
    with appending(name, at) as write:
        yield ScoresFile(name, write)
