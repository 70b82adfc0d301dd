"""Laws of $EFFECTS for every sort of curve in every sort of interaction, whatever the base and the reference level."""

import re

import numpy as np
import pytest
from helpers import TESTS, last, loaded

import glimpy

CURVES = ["%smooth(x,4)", "%rising(x,4)", "%cyclic(x,7,4)", "%ns(x,2)", "x<2>", "%tensor(x,w,3)"]
FORMULAE = [
    *(f"g*{curve}" for curve in CURVES),
    *(f"z*{curve}" for curve in CURVES[:2]),
    "g/%smooth(x,4)",
    "g*h*%smooth(x,4)",
    "g*h*%rising(x,4)",
    "(g + h)*%smooth(x,4)",
    "g + h + g.%smooth(x,4) + h.%smooth(x,4)",
    "g*z*%smooth(x,3)",
    "g*%smooth(x,3)*%smooth(w,3)",
    "g*x + g*%smooth(x,4)",
    "g*x + %smooth(x,4)",
    "{z>1}*%smooth(%log(x),4) + g",
]


def fitted(formula, setting=""):
    random = np.random.default_rng(1)
    data = {name: random.integers(1, top + 1, 400) for name, top in zip("ghxwz", (3, 2, 6, 3, 3))}
    eta = data["g"] * np.log(data["x"]) / 3 + data["h"] * data["w"] * data["x"] / 40 + data["z"] * data["x"] / 20
    y = random.gamma(50, np.exp(eta) / 50)
    return loaded(f"$factor g h {setting} $yvar y $error g $link log $fit {formula} $", y=y, **data)[0], data


def relativities(table, data, column="ratio"):
    """For each term, its variables and the relativity that its rows give to each unit."""
    found = {}
    for row in table.rows:
        names = list(dict.fromkeys(re.findall(r"\b[ghxwz]\b", row["term"].lower())))
        members = np.ones(400, bool)
        for name, key in zip(names, ("level", "level_2", "level_3")):
            members &= data[name] == row[key]
        found.setdefault(row["term"], (set(names), np.full(400, np.nan)))[1][members] = row[column]
    return found


@pytest.mark.sweep
@pytest.mark.parametrize("setting", ["", "$factor g (3) $contrast h sum"])
@pytest.mark.parametrize("formula", FORMULAE)
def test_the_rows_multiply_to_the_fitted_values_and_to_the_joint_column(formula, setting):
    session, data = fitted(formula, setting)
    for base in ["g=2" if not formula.startswith("z") else "z=3", "x=2"]:
        table = last(session.run(f"$effects (base='{base}') $"), "effects")
        own, joint = relativities(table, data), relativities(table, data, "joint_ratio")
        assert np.prod([values for _, values in own.values()], axis=0) == pytest.approx(session["%fv"], rel=1e-9)
        if "*" in formula:
            term, (names, total) = list(joint.items())[-1]
            margins = [values for within, values in own.values() if within and within <= names]
            assert np.prod(margins, axis=0) == pytest.approx(total, rel=1e-9), term


@pytest.mark.parametrize("setting", ["", "$factor g (3)", "$contrast g helmert"])
@pytest.mark.parametrize(("other", "curve"), [*(("g", curve) for curve in CURVES), ("z", CURVES[0]), ("z", CURVES[1])])
def test_the_main_effect_of_a_curve_is_that_of_the_base(other, curve, setting):
    session, data = fitted(f"{other}*{curve}", setting)
    for base in (1, 2, 3):
        table = last(session.run(f"$effects (base='{other}={base}') $"), "effects")
        at_base = data[other] == base
        mains = [values for names, values in relativities(table, data).values() if other not in names]
        assert np.prod(mains, axis=0)[at_base] == pytest.approx(session["%fv"][at_base], rel=1e-9)
        assert table.fields["base"][other.upper()] == base


def test_each_column_of_an_array_multiplies_its_own_curve():
    array = "$array m 400,2 $calc i = %cu(1) : m(i,1) = z : m(i,2) = w"
    found, expected = (
        fitted(formula, array)[0].run("$effects $")[0] for formula in ("m*%smooth(x,4)", "(z + w)*%smooth(x,4)")
    )
    assert found["term"][-1] == "M(2).%SMOOTH(X,4)"
    assert found["joint"] == pytest.approx(expected["joint"], abs=1e-6)


def test_the_reported_base_that_is_not_the_reference():
    """The truth is straight, and so the curves are those of G*X but for where they are measured from."""
    results = glimpy.Session().run((TESTS / "models" / "reported" / "effects_base_smooth.glim").read_text())
    smooth, line = (table for table in results if table.kind == "effects")
    curve, straight = (np.array(table["estimate"][3:8]) for table in (smooth, line))
    assert curve - curve[2] == pytest.approx(straight, abs=1e-6) and straight[0] > 0.5
    assert smooth["joint"][8:] - curve[2] == pytest.approx(line["joint"][8:], abs=1e-6)
