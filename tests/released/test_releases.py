"""What a release did, later ones do. Each folder here is the record of one; never write it again, add another."""

import json
import re
from pathlib import Path

import pytest
from released import observations

HERE = Path(__file__).parent


def _medians(predicted, standardised, pairs):
    return rf"\[{predicted}\]\.rows\[\d\]\.se |\[({standardised}|{pairs})\]\.rows\[\d\]\.(se|lower|upper|p) "


# The only departures that are allowed, each with its reason.
_CYCLES = r"\[\d+\]\.cycles "
# The errors of log dispersions took the random effects as observed, and so were too small.
_DISPERSION_ERRORS = r"\[{}\]\.rows\[\d\]\.se "
_NEW_LIMITS = r"\[{}\]\.rows\[0\]\.(lower|upper) "
# The limits of a curve's predictions took its smoothness as known.
_CURVE_LIMITS = r"\[{}\]\.rows\[\d+\]\.(lower|upper) "
CORRECTIONS = {
    "d62127a/fits/smooth.glim": _CURVE_LIMITS.format(20),
    "d62127a/fits/smooth-ordinal.glim": _CURVE_LIMITS.format(18),
    "d62127a/fits/smooth-mixed.glim": f"{_CURVE_LIMITS.format(23)}|{_DISPERSION_ERRORS.format('[58]')}",
    # Mixed models reach the same estimates in fewer cycles.
    "b385a8f/examples/cakes.glim": _CYCLES,
    "b385a8f/dumps/1-mixed.dump": f"{_CYCLES}|{_DISPERSION_ERRORS.format(4)}",
    # The limits of its means were too narrow: they took z, where t has about 7 d.f.
    "b385a8f/examples/oats.glim": _CYCLES + r"|\[5\]\.rows\[\d\]\.(lower|upper) |" + _DISPERSION_ERRORS.format(4),
    "d62127a/examples/oats.glim": _DISPERSION_ERRORS.format(4),
    "d62127a/dumps/2-smooth-mixed.dump": _DISPERSION_ERRORS.format(4),
    "d62127a/dumps/2-mixed.dump": _DISPERSION_ERRORS.format(4),
    "d62127a/fits/mixed.glim": f"{_CYCLES}|{_DISPERSION_ERRORS.format('[57]')}",
    "d62127a/fits/weighted-mixed.glim": f"{_CYCLES}|{_DISPERSION_ERRORS.format('[57]')}",
    # Its likelihood counted a unit w times, where its standard errors took the unit's scale to be φ/w.
    "d62127a/fits/weighted-gamma.glim": r"\S*\.(aic|bic) ",
    # A median's s.e. rested on the few events beside it, and so did the limits of $MEANS and of its pairs. One infinite
    # estimate cost a whole fold its scores.
    "d62127a/fits/cox.glim": _medians(15, 17, 18) + r"|\[23\]\.(message|units) |\[24\]\.(unscored |rows)",
    "d62127a/fits/smooth-cox.glim": _medians(18, 20, 21)
    + r"|\[26\]\.(message|units) |\[27\]\.(unscored |rows)|"
    + _CURVE_LIMITS.format("1[89]"),
    "d62127a/fits/weighted-cox.glim": _medians(15, 17, 18),
    # Limits for a new observation came from draws of the coefficients, and so moved with the reference level.
    "d62127a/fits/accelerated.glim": _NEW_LIMITS.format(19),
    "d62127a/fits/weighted-weibull.glim": _NEW_LIMITS.format(19),
    "d62127a/fits/beta.glim": _NEW_LIMITS.format(18),
    "d62127a/fits/weighted-beta.glim": _NEW_LIMITS.format(18),
}
# The Tweedie power is reached in fewer fits.
CORRECTIONS |= {
    f"d62127a/{name}": _CYCLES
    for name in ("fits/tweedie.glim", "dumps/2-tweedie.dump", "dumps/2-several-factors-tweedie.dump")
}
# This power was also 7e-8 from the maximum, which shows in the figures that are near 0.
CORRECTIONS["d62127a/fits/several-factors-tweedie.glim"] = (
    _CYCLES + r"|\[(7|11|12)\]\.rows\[10\]\.(residual|E) |\[13\]\.rows\[(3|8|10)\]\.E |\[21\]\.rows\[[26]\]\.lower "
)
# The limits of $MEANS were symmetric, and so could leave the range of the response. This is the place of its table.
_MEANS = {
    8: "examples/housing",
    12: "fits/attached",
    15: "fits/conditional fits/multinomial",
    16: "fits/excess-zeros fits/ordinal",
    17: "fits/several-factors",
    18: "fits/several-factors-tweedie",
    19: "fits/beta-binomial fits/beta fits/classic fits/glm fits/negative-binomial fits/smooth-ordinal "
    "fits/weighted-beta fits/weighted-binomial fits/weighted-gamma",
    20: "fits/firth fits/multiplicative fits/tweedie fits/weighted-nb fits/weighted-poisson",
    21: "fits/accelerated fits/weighted-weibull",
    22: "fits/hierarchical fits/smooth",
    24: "fits/gee",
}
for _place, _scripts in _MEANS.items():
    for _name in (f"d62127a/{script}.glim" for script in _scripts.split()):
        CORRECTIONS[_name] = CORRECTIONS.get(_name, "$^") + rf"|\[{_place}\]\.rows\[\d+\]\.(lower|upper) "
NEW_WARNINGS = {
    # Its covariance has more parameters than clusters.
    "b385a8f/dumps/1-plain.dump": "singular-covariance few-clusters",
    # Nothing said that a sandwich of three or four clusters is too small.
    "b385a8f/dumps/1-gee.dump": "few-clusters",
    "d62127a/fits/gee.glim": "few-clusters",
    **{f"d62127a/dumps/2-{name}.dump": "few-clusters" for name in ("cox", "gee", "plain", "several-factors")},
    # Nothing said that the limits for a new observation take no account of the weight.
    "d62127a/fits/weighted-beta.glim": "weight-unused",
    "d62127a/fits/weighted-weibull.glim": "weight-unused",
}


def differences(old, new, place=""):
    """Where `new` departs from `old`. It may have more fields, and its numbers may differ by rounding."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [
            found
            for key, item in old.items()
            for found in (differences(item, new[key], f"{place}.{key}") if key in new else [f"{place}.{key} is gone"])
        ]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return [found for i, pair in enumerate(zip(old, new)) for found in differences(*pair, f"{place}[{i}]")]
    if type(old) is type(new) and new == (pytest.approx(old, rel=1e-6, abs=1e-9) if type(old) is float else old):
        return []
    return [f"{place} was {old!r}, and is {new!r}"]


def departures(file, printed):
    old = [json.loads(line) for line in file.with_suffix(".jsonl").read_text().splitlines()]
    name = str(file.relative_to(HERE))
    new = [result for result in printed if result.get("code") not in NEW_WARNINGS.get(name, "").split()]
    return [found for found in differences(old, new) if not re.match(CORRECTIONS.get(name, "$^"), found)]


def files(pattern):
    return pytest.mark.parametrize("file", sorted(HERE.glob(pattern)), ids=lambda file: str(file.relative_to(HERE)))


@pytest.mark.sweep
@files("*/*/*.glim")
def test_a_released_script_prints_what_it_did(file):
    assert departures(file, observations.of_script(file)) == []


@files("*/dumps/*.dump")
def test_a_released_dump_opens_whole(file):
    assert departures(file, observations.of_dump(file)) == []


@files("*/python.json")
@pytest.mark.parametrize("topic", observations.OF_PYTHON)
def test_the_python_calls_give_what_they_did(file, topic):
    assert differences(json.loads(file.read_text())[topic], observations.OF_PYTHON[topic]()) == []


@pytest.mark.parametrize("new", [{}, {"rows": []}, {"rows": [1.0001]}, {"rows": ["1.0"]}, {"rows": [None]}])
def test_a_change_is_noticed(new):
    assert len(differences({"rows": [1.0]}, new)) == 1
