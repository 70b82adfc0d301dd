"""$CHECK for binary data and rare counts, and $CHECK (SIMULATED). benchmarks/checks.py measures the tests' size."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import glimpy
from glimpy.numeric.resampling import discrepancies

COUNT = 120
_RANDOM = np.random.default_rng(3)
X, T, G = _RANDOM.uniform(-2, 2, COUNT), _RANDOM.uniform(0.3, 2, COUNT), np.arange(COUNT) % 12 + 1
COLUMNS = {
    "x": X,
    "t": T,
    "g": G,
    "w": G % 3 + 1,
    "dead": _RANDOM.binomial(1, expit(X)),
    "rare": _RANDOM.poisson(T * np.exp(X / 2 - 0.5)),
    "many": _RANDOM.poisson(np.exp(3 + X / 2)),
    "spread": _RANDOM.negative_binomial(0.7, 0.15, COUNT),
    "grouped": _RANDOM.poisson(np.exp(1 + _RANDOM.normal(0, 1, 12)[G - 1])),
}
BINARY, RARE = "$yvar dead $error b 1", "$yvar rare $error p $offset %log(t)"


@pytest.fixture(autouse=True)
def one_process(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")


def loaded():
    session = glimpy.Session()
    session.load(COLUMNS)
    session.run("$factor g $")
    return session


def panels_of(script):
    figure = next(result for result in loaded().run(script) if result.kind == "figure")
    return {panel.title: panel for panel in figure.panels}


def simulated(script, count=5):
    table = loaded().run(f"{script} $sseed 4 $check (simulated={count})")[-1]
    return {row["test"]: row for row in table.rows}, " ".join(table.notes)


@pytest.mark.parametrize(
    "model",
    [
        f"{BINARY} $fit x",
        f"{BINARY} $random g $fit x",
        f"{BINARY} $eliminate (conditional) g $fit x",
        f"{RARE} $fit %smooth(x)",
        f"{RARE} $scale pearson $fit x",
        f"{RARE} $zeros 1 $fit x",
    ],
)
def test_sparse_responses_have_binned_residuals(model):
    assert "Binned residuals, with 95% limits" in panels_of(f"{model} $check")


def test_large_counts_keep_their_deviance_residuals():
    assert "Half-Normal plot" in panels_of("$yvar many $error p $fit x $check")


def test_a_title_takes_the_label_of_its_term():
    assert "Is Dose (mg) constant?" in panels_of("$label x 'Dose (mg)' $yvar t $error cox dead $fit x $check")


def test_a_binned_residual_is_observed_less_fitted_in_standard_errors():
    session = loaded()
    points = session.run(f"{BINARY} $fit w $check")[-1].panels[0].series[0]
    chances = session["%fv"]
    bins = [np.isclose(chances, value) for value in points.x]
    expected = [
        np.sum((COLUMNS["dead"] - chances)[own]) / np.sqrt(np.sum((chances * (1 - chances))[own])) for own in bins
    ]
    assert len(bins) == 3
    assert points.y == pytest.approx(expected)


@pytest.mark.parametrize("model", [f"{BINARY} $fit x", f"{RARE} $zeros 1 $fit x"])
def test_plain_check_repeats_itself_and_draws_nothing_from_the_stream(model):
    looking, not_looking = loaded(), loaded()
    first, second = looking.run(f"{model} $check $check")[-2:]
    assert np.array_equal(first.panels[2].series[0].y, second.panels[2].series[0].y)
    for session in (looking, not_looking):
        session.run("$calc %a = %sr(0)")
    assert looking["%a"] == not_looking["%a"]


def test_the_quantile_residual_of_a_rate_is_that_of_its_count():
    session = loaded()
    session.run("$calc y = rare/t $yvar y $weight t $error p $fit x $residual e = quantile")
    shares, means = stats.norm.cdf(session["e"]), session["%fv"] * T
    assert np.all(stats.poisson.cdf(COLUMNS["rare"] - 1, means) <= shares + 1e-9)
    assert np.all(shares <= stats.poisson.cdf(COLUMNS["rare"], means) + 1e-9)


def test_a_right_model_passes():
    session = loaded()
    table = session.run(f"{RARE} $fit x $check (simulated=40)")[-1]
    assert list(table["test"]) == ["dispersion", "zeros", "uniformity", "outliers", "trend"]
    assert table["observed"][:2] == pytest.approx([session["%x2"] / session["%df"], np.sum(COLUMNS["rare"] == 0)])
    assert table["expected"][:2] == pytest.approx([1, np.exp(-session["%fv"]).sum()], rel=0.08)
    assert min(table["p"]) > 0.05


def test_overdispersion_and_its_zeros_are_found():
    tests, notes = simulated("$yvar spread $error p $fit x", 40)
    assert max(tests[name]["p"] for name in ("dispersion", "zeros", "uniformity")) < 0.001
    assert "fitted tail" in notes


def test_a_missing_curve_is_a_trend():
    tests, _ = simulated("$calc y = (x*x + x > 1) $yvar y $error b 1 $fit x", 40)
    assert tests["trend"]["p"] < 0.01


def test_residuals_with_random_terms_are_of_the_marginal_distribution():
    """They therefore keep the differences between the groups, which residuals given the effects would lose."""
    panels = panels_of("$yvar grouped $error p $random g $fit x $check (simulated=5)")
    residuals = panels["Residuals and their quartiles"].series[0].y
    means = [np.bincount(G, values)[1:] for values in (residuals, np.log(COLUMNS["grouped"] + 0.5))]
    assert np.corrcoef(means)[0, 1] > 0.9
    assert 0.7 < residuals.std() < 1.3


def test_the_seed_decides_the_result():
    assert simulated(f"{RARE} $fit x") == simulated(f"{RARE} $fit x")
    first, second = loaded().run(f"{RARE} $fit x $check (simulated=5) $check (simulated=5)")[-3::2]
    assert first["expected"] != second["expected"]


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (f"{RARE} $fit x", "$calc y = rare/t $yvar y $weight t $error p $fit x"),
        (f"{RARE} $weight (cases) w $fit x", f"{RARE} $weight w $fit x"),
    ],
)
def test_weights_stand_for_exposures_or_cases(one, other):
    first, second = simulated(one)[0], simulated(other)[0]
    # The trend is left aside, since an offset is in the prediction by which it orders the units, and a weight is not.
    for name in ("dispersion", "zeros", "uniformity", "outliers"):
        assert first[name] == pytest.approx(second[name])


@pytest.mark.parametrize(
    ("model", "left", "note"),
    [
        (f"{BINARY} $fit x", ["trend"], "no test of dispersion or zeros or uniformity or outliers"),
        (f"{BINARY} $fit 1", [], "no test of trend: every unit has the same prediction"),
        (f"{BINARY} $fit g", [], "no test of trend: the model fits the mean at each value"),
        (
            "$yvar t $error g $fit x",
            ["uniformity", "outliers", "trend"],
            "no test of zeros: the response is continuous",
        ),
        ("$yvar w $error ordinal $fit x", ["uniformity", "outliers", "trend"], "the response is a category"),
        (f"{RARE} $zeros (hurdle) 1 $fit x", ["dispersion", "uniformity", "outliers", "trend"], "a hurdle model"),
    ],
)
def test_a_meaningless_test_is_left_out(model, left, note):
    tests, notes = simulated(model)
    assert list(tests) == left
    assert note in notes


@pytest.mark.parametrize(
    ("model", "count", "words"),
    [
        (f"{RARE} $scale pearson $fit x", 5, "no Poisson distribution has a scale other than 1"),
        (f"{RARE} $weight (sampling) w $fit x", 5, "under sampling weights"),
        (f"{RARE} $weight t $fit x", 5, "neither whole numbers of cases nor the exposures"),
        (f"{RARE} $gee g exchangeable $fit x", 5, "a GEE gives no distribution"),
        (f"{RARE} $fit x", 2.5, "must be a whole number from 5"),
    ],
)
def test_refusals(model, count, words):
    with pytest.raises(glimpy.Fault, match=words):
        simulated(model, count)


def test_monte_carlo_p_values():
    values = stats.norm.ppf((np.arange(99) + 0.5) / 99)
    assert discrepancies.upper_p(values[-4], values) == 0.05
    assert discrepancies.two_sided_p(values[3], values) == 0.1
    assert discrepancies.two_sided_p(0.0, np.zeros(99)) == 1
    assert discrepancies.upper_p(4.0, values) == pytest.approx(
        stats.t.sf(4 / values.std(ddof=1) / (100 / 99) ** 0.5, 98)
    )


def test_the_distance_from_uniform_of_a_continuous_response_is_kolmogorovs():
    shares = np.linspace(0, 1, 4001) ** 2
    assert discrepancies.distance_from_uniform(shares, shares) == pytest.approx(0.25, abs=1e-3)
