"""One way to run directives, for the prompt, files and Python alike."""

import io
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray

import glimpy
from glimpy import directives  # noqa: F401  (it fills the registry)
from glimpy.faults import Fault
from glimpy.files.channels import Channel
from glimpy.interpreter.interpreter import Interpreter, Return, Stop, in_memory_only
from glimpy.interpreter.recursion import deep_recursion
from glimpy.interpreter.registry import lookup
from glimpy.language.decoding import plain_lines
from glimpy.language.reader import Reader
from glimpy.language.sources import Source
from glimpy.language.syntax import Name, canonical
from glimpy.numeric.partitions.pieces import NeedsMemory
from glimpy.numeric.support.failure import FitError
from glimpy.python_warnings import issue
from glimpy.render.console import Display
from glimpy.results import Notice, Result
from glimpy.run_results import RunResults, as_html, as_text
from glimpy.values.vectors import Macro, NameList, Vector
from glimpy.workspace.modes import NAME_LENGTHS, Modes

Result.renderers.update(text=as_text, html=as_html)


class Session:
    """A workspace, and the means to run GLIM in it.

    `classic`, `name_length`, `channels` and `glim` are as on the command line.
    """

    def __init__(
        self,
        classic: bool = False,
        name_length: int | None = None,
        channels: Mapping[int, str | PathLike[str]] | None = None,
        *,
        glim: str | float | None = None,
        display: Display | None = None,
        echo: bool = False,
    ):
        release = _release(glim)
        if release:
            classic, name_length = True, name_length or NAME_LENGTHS[release]
        self.interpreter = Interpreter(lookup, display or Display(), Modes(release, classic, echo), name_length)
        self.workspace = self.interpreter.workspace
        self.interpreter.outlets.channels.update(
            {number: Channel(str(name)) for number, name in (channels or {}).items()}
        )

    def run(self, text: str, *, warn: bool = False) -> RunResults:
        """Runs directives and returns their results, printing nothing. A fault raises `Fault`.

        With `warn`, warnings are issued as Python's, and neither they nor any notes are among the results.
        """
        outlets, collector = self.interpreter.outlets, Display()
        usual, outlets.display = outlets.display, collector
        try:
            self.read(Reader(Source("<text>", plain_lines(text)), self.interpreter))
        finally:
            outlets.display = usual
        if warn:
            issue(collector.results)
        return RunResults(result for result in collector.results if not (warn and isinstance(result, Notice)))

    def model(self) -> "glimpy.Model":
        """The last fit as a `glimpy.Model`, which holds none of the data."""
        from glimpy.directives.tables.exporting_models import model_without_data

        with self.running():
            return glimpy.Model.of_fitted(model_without_data(self.interpreter))

    def read(self, reader: Reader, on_fault: Callable[[Fault], None] | None = None) -> bool:
        """Runs all that a reader gives; False if that ended with $STOP. With `on_fault`, it goes on after one."""
        glim = self.interpreter
        with self.running():
            while True:
                try:
                    for command in glim.commands(reader):
                        glim.execute(command)
                    return True
                except Stop:
                    return False
                except Return:
                    if not glim.interactive:
                        return True
                except Fault as fault:
                    glim.outlets.failed(fault)
                    if on_fault is None:
                        raise fault from None
                    on_fault(fault)
                    reader.recover()

    @contextmanager
    def running(self) -> Iterator[None]:
        """The setting in which anything is done with the workspace."""
        try:
            with deep_recursion(), np.errstate(all="ignore"), self.interpreter.cluster.in_use():
                yield
        except FitError as error:
            raise Fault(error.message, error.hint) from None
        except NeedsMemory as need:
            raise in_memory_only(need, "an array of values") from None
        finally:
            # Ctrl-C can land between any two lines, so nothing is left half open.
            if not self.workspace.begin():
                self.workspace.roll_back()
            self.workspace.commit()
            self.workspace.renames = {}
            self.interpreter.levels.clear()

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds what $DUMP would, data and all, with the session's modes. Open channels are not kept."""
        from glimpy.files.dumps import archive

        dump, workspace = io.BytesIO(), self.workspace
        with self.running():
            archive.write(dump, dict(workspace.names), workspace.state)
        return type(self), (False, workspace.name_length), {"dump": dump.getvalue(), "modes": vars(workspace.modes)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        from glimpy.files.dumps import archive

        vars(self.workspace.modes).update(state["modes"])
        with self.running(), self.workspace.transaction():
            self.workspace.replace_all(*archive.from_bytes(state["dump"], "the pickled session"))

    def _key(self, name: str) -> str:
        if not name.removeprefix("%").isidentifier():
            raise Fault(f"'{name}' is not a name", "Names hold letters, digits and _, and start with a letter.")
        return self.workspace.key(Name(canonical(name)))

    def __contains__(self, name: str) -> bool:
        try:
            with self.running():
                if isinstance(self.workspace.get(key := self._key(name)), Vector):
                    self.workspace.vector(key)
        except Fault:
            return False
        return True

    def __getitem__(self, name: str) -> Any:
        """A vector as a new numpy array, a scalar as a float, a macro as its text, a list as its names."""
        with self.running():
            value = self.workspace.get(self._key(name))
            if isinstance(value, Vector):
                values: NDArray[Any] = np.array(self.workspace.vector(self._key(name)).values)
                return values.reshape(-1, value.columns) if value.columns else values
        return (
            value.source.text
            if isinstance(value, Macro)
            else list(value.names)
            if isinstance(value, NameList)
            else value
        )

    def __setitem__(self, name: str, values: Any) -> None:
        """Numbers make a variate, text a labelled factor, a matrix an array, and one number a scalar."""
        from glimpy.files.tables import memory

        with self.running(), self.workspace.transaction():
            memory.store(self.workspace, self._key(name), values)

    def __delitem__(self, name: str) -> None:
        if name not in self:
            self[name]
        self.run(f"$delete {name}")

    def load(self, table: Any, **options: Any) -> RunResults:
        """Takes the columns of a dict or of a pandas, polars or Arrow table; or of a file, with $IMPORT's options.

        The option `prefix` applies to any of them. A Dask data frame is attached, as by $ATTACH: it stays in its
        partitions, on Dask's current client if there is one.
        """
        if isinstance(table, str | PathLike):
            settings = " ".join(f"{name}={_quoted(value)}" for name, value in options.items())
            return self.run(f"$import {f'({settings})' if options else ''} {_quoted(table)}")
        from glimpy.files.tables import memory

        load = memory.load
        if hasattr(type(table), "__dask_graph__"):
            from glimpy.files.attached.opening import load
        with self.running(), self.workspace.transaction():
            return RunResults(load(self.workspace, table, options.get("prefix")))

    def to_dict(self, *names: str) -> dict[str, NDArray[Any]]:
        """The named vectors, or all those of the standard length, with labels for labelled factors."""
        from glimpy.files.tables.memory import standard_vectors

        with self.running():
            keys = [self._key(name) for name in names] or standard_vectors(self.workspace)
            return {key: np.array(self.workspace.vector(key).shown()) for key in keys}


def _release(glim: str | float | None) -> str | None:
    release = None if glim is None else str(glim).removesuffix(".0")
    if release is not None and release not in NAME_LENGTHS:
        raise Fault(f"glim={glim!r} is no release that glimpy follows", f"Choose {' or '.join(NAME_LENGTHS)}.")
    return release


def _quoted(value: object) -> str:
    return "'" + str(value).replace("'", "''") + "'"
