"""Times everything but the fits against peers: each task against its own yardstick, taking turns.

python benchmarks/tasks.py [task ...]
"""

import multiprocessing
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import peers
import problems
from r_peer import require_tuned_blas

import glimpy

MILLION = 1_000_000


def seconds(call) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def compare(what: str, ours, yardstick: str, theirs, repeats: int = 11) -> None:
    """Each of `ours` and `theirs` makes one run, and gives its time."""
    times = [(ours(), theirs()) for _ in range(repeats)]
    own, other = (statistics.median(column) for column in zip(*times))
    print(f"| {what} | {own:.3g} | {yardstick} | {other:.3g} | {own / other:.3g} |", flush=True)


def timer(call):
    return lambda: seconds(call)


def loop() -> None:
    session = glimpy.Session()
    session.run("$macro step $calc %i = %i - 1 $endmac")

    def in_python():
        count, one = np.float64(100_000), np.float64(1)
        while count:
            count = count - one

    compare(
        "100,000 scalar `$CALC`s",
        timer(lambda: session.run("$calc %i = 100000 $while %i step")),
        "Python with numpy scalars",
        timer(in_python),
    )


def reading() -> None:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "numbers.dat")
        np.savetxt(file, np.random.default_rng(0).normal(size=(200_000, 5)) * 100, "%.4f")
        for name, script in (("$READ", f"$read {file.read_text()}"), ("$DINPUT", f"$dinput '{file}'")):
            ours = timer(lambda script=script: glimpy.Session().run(f"$data a b c d e {script}"))
            compare(f"`{name}` of a million numbers", ours, "`numpy.loadtxt`", timer(lambda: np.loadtxt(file)))


def accumulating() -> None:
    random, session = np.random.default_rng(0), glimpy.Session()
    groups, y = random.integers(1, 1001, MILLION), random.random(MILLION)
    session.load({"g": groups, "y": y})
    session.run("$variate 1000 t")
    compare(
        "`t(g)=t(g)+y`, a million units",
        timer(lambda: session.run("$calc t(g)=t(g)+y")),
        "`numpy.bincount`",
        timer(lambda: np.bincount(groups, y)),
    )


def importing() -> None:
    import polars

    random, rows = np.random.default_rng(0), 1_700_000
    columns = {f"x{j}": random.normal(size=rows).round(5) for j in range(5)} | {"count": random.poisson(3, rows)}
    columns |= {
        name: random.choice([f"{name} {i}" for i in range(levels)], rows) for name, levels in (("zone", 40), ("car", 7))
    }
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "table.csv")
        polars.DataFrame(columns).write_csv(file)
        text = file.read_text(encoding="utf-8")
        middle = text.index("\n", len(text) // 2)
        gaps = {name: np.where(random.random(rows) < 0.1, np.nan, columns[name]) for name in ("x0", "x1")}
        gappy = polars.DataFrame(columns | gaps, nan_to_null=True)
        forms = {
            f"`$IMPORT` of {len(text) / 1e6:.0f} MB": text.encode,
            "in cp1252, with an accent in each row": lambda: text.replace("zone", "zône").encode("cp1252"),
            "under a title": lambda: f"Claims of 2019\n\n{text}".encode(),
            "with semicolons and decimal commas": lambda: text.replace(",", ";").replace(".", ",").encode(),
            "with an empty row": lambda: f"{text[:middle]}\n{text[middle:]}".encode(),
            "with a last row of NA": lambda: f"{text}{','.join(['NA'] * len(columns))}\n".encode(),
            "with one in ten of two columns NA": lambda: gappy.write_csv(null_value="NA").encode(),
            "with quoted labels and CRLF": lambda: (
                polars.DataFrame(columns).write_csv(quote_style="non_numeric", line_terminator="\r\n").encode()
            ),
        }
        saved = Path(folder, "saved.csv")
        for what, content in forms.items():
            saved.write_bytes(content())
            compare(
                what,
                timer(lambda: glimpy.Session().run(f"$import '{saved}'")),
                "`polars.read_csv` of the clean file",
                timer(lambda: polars.read_csv(file)),
            )


def after(problem: problems.Problem, first: str, timed: str):
    def run() -> float:
        session = glimpy.Session()
        session.load(problem.columns)
        session.run(f"{problem.statement} {first}")
        return seconds(lambda: session.run(timed))

    return run


def refitting() -> None:
    tariff = problems.tariff(MILLION)
    fit = f"$fit {tariff.formula}"
    compare(
        "`$FIT +x` after the tariff",
        after(tariff, fit, "$fit +extra"),
        "a fresh fit",
        after(tariff, "", f"{fit}+extra"),
    )
    compare("`$ANODEV DROP` on the tariff", after(tariff, fit, "$anodev drop"), "a fresh fit", after(tariff, "", fit))
    compare("its leverages", after(tariff, fit, "$calc %a = %max(%lv)"), "a fresh fit", after(tariff, "", fit))
    for variance, error in (("%fv + %fv**2/2", "nb 2"), ("%fv", "p"), ("%if(%fv<0.3, %fv, %fv**2/0.3)", "p")):
        quasi, built_in = (after(tariff, f"$error {own}", fit) for own in (f"quasi {variance}", error))
        compare(f"the tariff with `QUASI {variance.upper()}`", quasi, f"`$ERROR {error.upper()}`", built_in)


def _tariff_alone(rows: int) -> tuple[float, float]:
    return peers.measured(peers.glimpy(problems.tariff(rows)))[1:]


def _in_own_process(function, *arguments):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def scaling() -> None:
    large, small = (peers.glimpy(problems.tariff(rows)) for rows in (10 * MILLION, MILLION))
    compare("the tariff on ten million rows", timer(large), "a million", timer(small), 5)
    peak, columns = _in_own_process(_tariff_alone, 10 * MILLION)[1], 15 * 8 * 10 * MILLION / 2**20
    print(
        f"| its peak MB, with its copy of the data | {peak:.0f} | its columns as float64 | {columns:.0f} | "
        f"{peak / columns:.2f} |"
    )


def starting() -> None:
    data = (
        "x={0}1.6907,1.7242,1.7552,1.7842,1.8113,1.8369,1.8610,1.8839{1}; n={0}59,60,62,56,63,59,62,60{1}; "
        "r={0}6,13,18,28,52,53,61,60{1}"
    )
    in_r = data.format("c(", ")") + "; summary(glm(cbind(r, n - r) ~ x, binomial))"
    in_python = "import numpy as np, statsmodels.api as sm; " + data.format("np.array([", "])")
    in_python += "; print(sm.GLM(np.c_[r, n - r], sm.add_constant(x), sm.families.Binomial()).fit().summary())"

    def process(*command):
        return timer(lambda: subprocess.run(command, capture_output=True, check=True))

    ours = process(str(Path(sys.executable).with_name("glimpy")), "--example", "beetles")
    compare("the beetles, whole process", ours, "a statsmodels script", process(sys.executable, "-c", in_python), 11)
    require_tuned_blas()
    compare("the beetles, whole process", ours, "`Rscript`", process("Rscript", "-e", in_r), 11)


def growth() -> None:
    def formula(size: int) -> str:
        # Names this long keep even the small formula out of the parser's cache.
        names = [f"variate{i}" for i in range(size)]
        return f"$units 3 $variate {' '.join(names)} $terms {'+'.join(names)}"

    scripts = {
        "a script of 100,000 directives": lambda size: "".join(f"$calc %a = %a + {i}\n" for i in range(size * 25)),
        "a `$READ` of 4 million numbers": lambda size: "$data v $read " + "1.25 3.5\n" * (size * 500),
        "an `$ASSIGN` of 100,000 numbers": lambda size: "$assign v = " + "1.25," * (size * 25),
        "a formula of 4,000 terms": formula,
    }
    for what, script in scripts.items():
        large, small = (timer(lambda text=script(size): glimpy.Session().run(text)) for size in (4000, 400))  # noqa: B008
        compare(what, large, "a tenth of it", small, 3)


TASKS = {task.__name__: task for task in (loop, reading, accumulating, importing, refitting, scaling, starting, growth)}

if __name__ == "__main__":
    print("| task | median s | yardstick | its median s | ratio |\n|---|---|---|---|---|")
    for name in sys.argv[1:] or TASKS:
        TASKS[name]()
