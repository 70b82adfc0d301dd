"""What is observed of a release: through its command line and its documented Python calls, and nothing else.

To record a release, check it out and run, with a folder that holds its examples/*.glim, fits/*.glim and dumps/*.dump:

    python tests/released/observations.py tests/released/<commit>
"""

import dataclasses
import inspect
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas
import polars
import pyarrow

import glimpy
import glimpy.results

# What follows $RESTORE, by how the dump's name starts. A penalised fit has no covariance, and the files of an attached
# one are not kept with its dump.
AFTER_RESTORE = {
    "1-": "$display m d e r v $look %wt %vl $environment $calc %sr(0) $anodev history $use hello $fit .",
    "2-attached": "$display m d e v $anodev history",
    "2-penalised": "$display m d e r $look %lp %lambda $path $environment $anodev history $use hello $fit .",
    "2-": "$display m d e r v $look %fv $environment $calc %sr(0) $anodev history $use hello $fit .",
}


def printed(*arguments):
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "glimpy", "--json", *arguments]
        done = subprocess.run(command, capture_output=True, text=True, cwd=folder)
    assert done.returncode == 0, done.stdout + done.stderr
    return [json.loads(line.replace(folder, ".")) for line in done.stdout.splitlines()]


def of_script(file):
    return printed(str(file.resolve()))


def of_dump(file):
    after = next(script for start, script in AFTER_RESTORE.items() if file.name.startswith(start))
    return printed("-c", f"$restore '{file.resolve()}' {after}")


def plain(value):
    """A Python value as JSON that keeps its type."""
    if isinstance(value, glimpy.results.Result):
        fields = {field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
        return {"type": type(value).__name__, "kind": value.kind, **fields}
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return {"type": type(value).__name__, **plain(value._asdict())}
    if isinstance(value, np.ndarray):
        return {"array": value.dtype.kind, "values": plain(value.tolist())}
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return str(value) if isinstance(value, float) and not np.isfinite(value) else value


def parameters(function):
    """Each parameter's place, where it can be given by place, and whether it may be left out."""
    return {
        name: [
            place if found.kind is found.POSITIONAL_OR_KEYWORD else found.kind.name,
            found.default is not found.empty,
        ]
        for place, (name, found) in enumerate(inspect.signature(function).parameters.items())
    }


def of_signatures():
    results = ("Column", "Table", "FitSummary", "Text", "Notice", "Series", "Panel", "Figure")
    return {
        **{name: parameters(getattr(glimpy.results, name)) for name in results},
        **{name: parameters(getattr(glimpy.Session, name)) for name in ("run", "load", "to_dict")},
        "Session": parameters(glimpy.Session),
        "Fault": parameters(glimpy.Fault),
        "load_ipython_extension": parameters(glimpy.load_ipython_extension),
    }


def of_results():
    session = glimpy.Session()
    session["dose"] = [1.5, 3, 6]
    session.load({"r": [19, 53, 83], "n": [103, 120, 123]})
    fit, estimates = session.run("$yvar r $error b n $fit dose $display e $")
    frames = estimates.to_polars(), estimates.to_pandas()
    seen = {
        "results": [fit, estimates],
        "table": [estimates.rows, estimates.to_dict(), estimates["se"], len(estimates), estimates.columns[0].as_list()],
        "frames": [[list(frame.columns), frame["estimate"].to_list()] for frame in frames],
        "values": [session["%dv"], session["%pe"], session["DOSE"], "dose" in session, "absent" in session],
        "others": session.run("$print 'df' %df $calc twice = 2*dose $fit + twice $graph r dose"),
    }
    del session["twice"]
    try:
        session.run("$fit dose $\n$fit dosage $")
    except glimpy.Fault as fault:
        names = ("kind", "message", "hint", "file", "line", "column", "chain")
        seen["fault"] = {name: getattr(fault, name) for name in names} | {"text": str(fault)}
    return plain(seen | {"left": session.to_dict()})


def of_loading():
    columns = {"site": ["west", "east", "west"], "y": [1.5, None, 3.0]}
    tables = {
        "dict": columns,
        "pandas": pandas.DataFrame(columns).astype({"site": pandas.CategoricalDtype(["west", "east"])}),
        "polars": polars.DataFrame(columns).cast({"site": polars.Enum(["west", "east"])}),
        "arrow": pyarrow.table(columns),
    }
    seen = {}
    for name, table in tables.items():
        session = glimpy.Session()
        session.load(table)
        seen[name] = [session["site"], session["%nu"], session.to_dict(), session.to_dict("y")]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "table.csv").write_text("site;y\nwest;1,5\neast;-99\n")
        Path(folder, "counts").write_text("2 3 7 8\n")
        session = glimpy.Session()
        session.load(Path(folder, "table.csv"), sep=";", missing="-99")
        seen["file"] = session.to_dict()
        session = glimpy.Session(classic=True, name_length=4, channels={21: Path(folder, "counts")})
        seen["options"] = session.run("$data counts $dinput 21 $yvar counted $error p $fit $")
    session["matrix"], session["one"] = np.arange(8.0).reshape(4, 2), 2.5
    session.run("$macro m text $endmac $list l = one, matrix $")
    return plain(seen | {"kinds": [session[name] for name in ("matrix", "one", "m", "l")]})


OF_PYTHON = {"signatures": of_signatures, "results": of_results, "loading": of_loading}


def record(folder):
    for pattern, observe in (("*/*.glim", of_script), ("dumps/*.dump", of_dump)):
        for file in folder.glob(pattern):
            file.with_suffix(".jsonl").write_text("".join(json.dumps(line) + "\n" for line in observe(file)))
    lines = [f"{json.dumps(name)}: {json.dumps(observe())}" for name, observe in OF_PYTHON.items()]
    (folder / "python.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
