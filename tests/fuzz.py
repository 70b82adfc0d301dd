"""Coverage-guided fuzzing of one reader. Anything but output or a Fault is a failure.

pip install atheris; python tests/fuzz.py directives -max_total_time=300

The readers are directives, expressions, models, formats, dumps, tables and attached. It works in a scratch folder.
"""

import io
import os
import re
import sys
import tempfile
import zipfile
from contextlib import suppress
from pathlib import Path

import atheris

os.environ["GLIMPY_DEBUG"] = "1"
with atheris.instrument_imports(include=["glimpy"]):
    import glimpy
    from glimpy import directives, limits  # noqa: F401  (directives fills the registry)
    from glimpy.files.dumps import archive
    from glimpy.files.tables import importing
    from glimpy.interpreter.registry import DIRECTIVES
    from glimpy.render import json_lines, text

SAMPLE = "$units 6 $assign x=1...6 : y=2,7,6,15,7,3 : r=1,2,3,5,4,6 $calc n=6 $gfactor a 3 b 2 $yvar y "
# No file outside the scratch folder may be named, and no loop may run for ever.
UNSAFE = re.compile(r"(?is)'.*(/|\\|~)|\$wh|\$u.*\$u.*\$u|\$sw.*\$sw")
# Nothing here may start a worker, or call an address.
del DIRECTIVES.registered[DIRECTIVES["CLUSTER"].name]
for name, most in (("LENGTH", 2000), ("LEVELS", 500), ("PARAMETERS", 40), ("DEPTH", 8), ("SUBSTITUTIONS", 200)):
    setattr(limits, name, getattr(limits, name)._replace(most=most))


def run(script, session=None):
    try:
        for result in (session or glimpy.Session()).run(script):
            text.render(result)
            json_lines.json_line(result)
    except glimpy.Fault as fault:
        text.fault_text(fault)


def typed(prefix, suffix=""):
    def target(data):
        if not UNSAFE.search(script := data.decode(errors="ignore")):
            run(f"{SAMPLE}{prefix}{script}{suffix}")

    return target


def table(data):
    with suppress(glimpy.Fault):
        importing.from_bytes(data, importing.Options(), "t", str)


def dump(data):
    """The document is fuzzed inside a sound archive, since the checksums would stop anything else."""
    packed = io.BytesIO()
    with zipfile.ZipFile("seed.dump") as seed, zipfile.ZipFile(packed, "w") as changed:
        for member in seed.namelist():
            changed.writestr(member, data if member.endswith("json") else seed.read(member))
    session = glimpy.Session()
    with suppress(glimpy.Fault):
        session.workspace.replace_all(*archive.from_bytes(packed.getvalue(), "d"))
        run("$environment $display m d e r $look a x %fv $fit .", session)


def attached(data):
    for name in ("t.csv", "t.parquet"):
        Path(name).write_bytes(data)
        run(f"$attach '{name}' $describe $look a $yvar y $fit a")


def seeds(reader):
    if reader == "dumps":
        run(f"{SAMPLE} $error p $fit a+x $dump 'seed.dump'")
        return [zipfile.ZipFile("seed.dump").read("workspace.json").decode()]
    if reader == "attached":
        run(f"{SAMPLE} $export 'seed.parquet' a x y")
        return [
            Path("seed.parquet").read_bytes(),
            'a,y,d\nu,1.5,2024-01-31\n"v,w",NA,\r\nu,-2e3,2023-02-28\n',
            "a;y\n1;2,5\n2;3\n",
        ]
    examples = [directive.help.example for directive in DIRECTIVES.values()]
    return {
        "directives": [example for example in examples if not re.search("graph|check|xlsx|%plc", example)],
        "expressions": ["x(a)=x(a)+%cu(y)**2/-%if(a>1&/b,%gl(2,1),%sr(3))", "%chp(%sum(x),2)?%a=%len(x)==1.5d3"],
        "models": [
            "$fit a.%smooth(x,3) + %cyclic(r,4,4) $display e $effects (base='x=2' points=3 level=0.9) x",
            "$fit %tensor(x,r,3) : %rising(x,4) : %falling(r) $validate (by=a plot=no) 3",
            "$error p $penalty (free='x' grouped folds=3 steps=4 choose=1se) net 0.5 $fit a+x $path (estimates)",
            "$fit x $bootstrap (parametric level=0.8) 5 %pe(2)/%sc, %pe('X') $covariance cluster a b $sample 4",
        ],
        "formats": ["(2F3.1,1X,2(I2,T3)/E5.2) $read\n 1 23.4 5 6\n7 8 9\n", "free $read 1,2 * na 1.d-3 %a"],
        "tables": [
            'Title\n\na;b (x);d\n1,5;"u;v";13/02/2024\n1.200,5;NA;1-Feb-24\n',
            "a   b\n--- ---\nx y  5%\n   $1\n",
        ],
    }[reader]


TARGETS = {
    "directives": typed(""),
    "expressions": typed("$calc "),
    "models": typed(""),
    "attached": attached,
    "formats": typed("$data 2 u v $format "),
    "dumps": dump,
    "tables": table,
}

if __name__ == "__main__":
    reader, findings = sys.argv.pop(1), Path.cwd()
    os.chdir(tempfile.mkdtemp())
    Path("corpus").mkdir()
    for index, seed in enumerate(seeds(reader)):
        Path("corpus", str(index)).write_bytes(seed if isinstance(seed, bytes) else seed.encode())
    atheris.Setup([*sys.argv, f"-artifact_prefix={findings}/", "-timeout=20", "corpus"], TARGETS[reader])
    atheris.Fuzz()
