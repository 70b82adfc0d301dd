"""Whatever a script does, repeating each vector's steps on the raw columns gives that vector."""

import random

import numpy as np
import pytest

import glimpy
from glimpy.models.data.repeating import Repetition, column_values
from glimpy.values.attached.units import brought
from glimpy.values.steps import Raw, Unrepeatable, in_order, step_of
from glimpy.values.vectors import Vector

UNITS = 24
NUMBERS, FACTORS, NEW = ["x", "z", "k", "u", "v"], ["f", "g", "d", "k", "p", "q"], ["u", "v", "p", "q"]
LABELS = ["'north'", "'south'", "'west'", "'10'", "'2'"]
OPERANDS = [
    *("{n}", "{n}", "{f}", "2", "-1.5", "%a", "%pi", "%mean({n})", "%sum({f}=={l})", "%len({n})", "t({f})", "m(k,2)"),
    *("({f}=={l})", "({l}/={f})", "({f}=={f})", "%eq({f},{f})", "({f}==2)", "({f}==10)", "({f}<5)", "({f}=={n})"),
    *("%log({e})", "%sqrt({e})", "%missing({e})", "%if({e},{e},{e})", "({e}>{e})", "({e}&{e})", "(/{e})"),
    *("({e}+{e})", "({e}/{e})", "({e}*{e}-{e})", "(-{e}**2)", "%cu({n})", "{n}(1)", "({f}>={l})"),
]
DIRECTIVES = [
    *["$calc {n} = {e}"] * 6,
    *("$calc {w} = {w} = {e}", "$calc {w} = 1 + ({w} = {e})", "$calc %a = %mean(z) + %a", "$calc t(2) = t(2) + 1"),
    *("$calc {f} = {f}", "$calc {f} = %if({e}, {l}, {f})", "$calc {f} = {l}", "$calc {f} = {n}", "$calc {f} = 10"),
    *("$factor {f}", "$factor {f} 3", "$factor {f} (2)", "$variate {f}", "$variate {w}", "$factor {f} ('a','b','c')"),
    *("$factor {f} ('west','north','south','east')", "$factor {f} ('10','2','1')", "$factor {f} ('3','2','1')"),
    *("$group {w} = {n} intervals *, 0, 1, *", "$group {n} intervals 0, 1, 2 values 'north', 'west'", "$group {w} = k"),
    *("$map {w} = {f} values 5, *, 7", "$map {f} values 'south', 'north', 'south'", "$map {w} = {f} values t"),
    *("$map {w} = {f} values {l}='west', *='south'", "$map {f} values 2=10, *=1", "$group {w} = {f} values {l}=2, *=1"),
    *("$use twice {w} {n} -2", "$delete {w}", "$edit 2 2 {w} 1", "$sort {w} {n}", "$calc {w}(3) = 1"),
    *("$keep {f} /= {l}", "$keep {e} > 0", "$keep k /= 1", "$sample 15"),
]
PRELUDE = """
$assign t = 10, 20, 30 $assign m = 1...6 $array m 3,2 $calc %a = 0.5
$macro (local=h) twice $calc h = %2 * %3 : %1 = h + %3 ** 2 + %mean(h) $endmac
"""


def write_table(seed):
    draw = np.random.default_rng(seed)
    columns = {
        "id": range(1, UNITS + 1),
        "x": np.where(draw.random(UNITS) < 0.1, "", draw.normal(size=UNITS).round(2).astype(str)),
        "z": draw.integers(-1, 4, UNITS) / 2,
        "k": draw.permutation(UNITS) % 3 + 1,
        "f": draw.permutation(["north", "south", "west"] * 7 + ["", "north", "west"]),
        "g": draw.permutation(["east", "north", "south"] * 8),
        "d": draw.permutation(["1", "2", "10"] * 8),
    }
    lines = [list(columns), *zip(*columns.values())]
    with open("raw.csv", "w") as file:
        file.writelines(",".join(map(str, line)) + "\n" for line in lines)


def filled(form, choose, depth=0):
    head, *rest = form.split("{")
    for part in rest:
        if part[0] == "e":
            head += filled(choose(OPERANDS if depth < 2 else OPERANDS[:12]), choose, depth + 1)
        else:
            head += choose({"n": NUMBERS, "f": FACTORS, "w": NEW, "l": LABELS}[part[0]])
        head += part[2:]
    return head


def vectors_of(session):
    names = session.workspace.names
    length = len(names["ID"])
    vectors = {key: value for key, value in names.items() if isinstance(value, Vector) and key not in ("T", "M")}
    vectors = {key: vector for key, vector in vectors.items() if vector.data is not None and len(vector) == length}
    return vectors | (brought(vectors, np.arange(length)) if names["ID"].is_attached else {})


def check_script(seed, reading, count):
    """Gives the number of vectors that were made again by one step or more."""
    write_table(seed)
    session, choose, script = glimpy.Session(), random.Random(seed).choice, []
    session.run(f"{reading} (text='d') 'raw.csv' {PRELUDE}")
    raw = vectors_of(session)
    for _ in range(count):
        try:
            session.run(directive := filled(choose(DIRECTIVES), choose))
        except glimpy.Fault:
            continue
        script.append(directive)
    session.run("$dump 'all.dump' $restore 'all.dump'" * (seed % 2))
    vectors, repeated = vectors_of(session), 0
    rows = vectors["ID"].values.astype(int) - 1

    def supply(step):
        if isinstance(step, Raw):
            return column_values(step, Vector(raw[step.name].data[rows], raw[step.name].factor))

    for key, vector in vectors.items():
        steps = in_order([step_of(key, vector)])
        if not any(isinstance(step, Unrepeatable) for step in steps):
            values = Repetition(len(rows), supply).values(steps[-1])
            np.testing.assert_allclose(values, vector.values, rtol=1e-13, err_msg=f"{key} after {script}")
            repeated += len(steps) > 1
    return repeated


@pytest.mark.parametrize(("reading", "scripts"), [("$import", 40), ("$attach", 6)])
def test_repeating_the_steps_on_the_raw_columns_gives_each_vector(reading, scripts):
    assert sum(check_script(seed, reading, 25) for seed in range(scripts)) > 2 * scripts
