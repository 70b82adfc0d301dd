"""The three meanings of a weight. tests/laws holds every kind to the laws that follow from them."""

import json
import math
import zipfile

import numpy as np
import pytest
from helpers import TESTS, codes, fault_of, last, loaded, sample, shown

import glimpy
from glimpy.models.data import weights
from glimpy.render.json_lines import json_line


def replay(name, then=""):
    session = glimpy.Session()
    return session, session.run(f"{(TESTS / 'models' / 'reported' / f'{name}.glim').read_text()} {then}")


def made(script):
    session = glimpy.Session()
    session.load(TESTS / "models" / "reference" / "data" / "made.csv")
    return session, session.run(script)


# Prior weights


def test_the_unit_of_exposure_changes_only_the_tweedie_scale():
    session, results = replay("tweedie_exposure")
    years, _, days = (result for result in results if result.kind == "fit")
    assert (years.power, days.power) == pytest.approx((1.474, 1.474), abs=5e-4)
    assert (years.scale, days.scale / 365) == pytest.approx((2692.8, 2692.8), abs=0.05)
    assert [session["%pe"][1], session["%se"][1]] == pytest.approx([0.4749, 0.805], abs=2e-4)
    assert session["%ll"] == pytest.approx(-61.4906, abs=1e-4)


def test_residuals_and_limits_read_tweedie_weights_as_the_scale_did():
    session, results = replay("tweedie_power_weights")
    assert (session["%theta"], session["%sc"]) == pytest.approx((1.499, 15.00), rel=4e-4)
    assert np.sqrt(np.mean(session["q"][session["y"] > 0] ** 2)) == pytest.approx(0.95, abs=0.005)
    # The limit also allows for the error of the mean.
    assert 11.54 < last(results, "derived")["upper"][0] < 12.5


@pytest.mark.parametrize("error", ["n", "g", "i", "tweedie 1.5", "tweedie 2", "tweedie"])
def test_the_unit_of_a_prior_weight_leaves_the_likelihood(error):
    one, other = (made(f"$yvar y $error {error} $link l $weight e * {times} $fit x")[0] for times in (1, 365))
    assert one["%ll"] == pytest.approx(other["%ll"], abs=1e-6)


def test_resampling_individuals_that_the_fit_did_not_count_is_told():
    session, _ = made("$yvar y $weight w $fit x")
    assert "weights-as-counts" in codes(session.run("$bootstrap (individuals) 40"))
    assert codes(session.run("$weight (cases) w $fit x $bootstrap (individuals) 40")) == []


def test_a_weighted_tweedie_fit_from_an_earlier_release_asks_to_be_fitted_again():
    session, _ = replay("tweedie_exposure", "$store days $dump 'new'")
    with zipfile.ZipFile("new") as new, zipfile.ZipFile("old", "w") as old:
        for member in new.namelist():
            old.writestr(member, new.read(member).replace(b'"version": 3', b'"version": 2'))
    assert codes(session.run("$restore 'new'")) == []
    assert codes(session.run("$restore 'old'")) == ["outdated-fit"] * 2
    assert codes(session.run("$fit . $dump 'new' $restore 'new'")) == ["outdated-fit"]


# Cases


def test_with_nothing_after_it_the_option_is_still_an_expression():
    session = sample("$calc cases = r : sampling = n $yvar y $weight (cases) $fit x")
    assert (session["%df"], list(session["%pw"])) == (10, list(session["r"]))
    session.run("$weight (sampling) * 2 $fit x")
    assert list(session["%pw"]) == list(2 * session["n"])


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("$weight (cases) x + 0.1 $fit a", "Cases are whole"),
        ("$weight (cases sampling) r", "not both"),
        ("$weight (cases) r * 1e8 $random b $fit a", "can take only 20,000,000"),
        ("$weight (cases) r $gee (time=x) a ar1 $fit x", "the cases of unit"),
        ("$weight (sampling) r $random b $fit a", "need a sandwich"),
        ("$weight (sampling) r $gee b $fit a", "would bias the estimates"),
        ("$weight (sampling) r $fit a $covariance observed", "must be a sandwich"),
        ("$weight (sampling) r $fit a $step", "no AIC"),
    ],
)
def test_what_a_meaning_rules_out_is_refused(script, words):
    fault = fault_of(sample("$yvar y"), script)
    assert words in f"{fault.message} {fault.hint}"


AFTER = (
    "$display e p d $anodev $anodev drop $anodev add z $interval $means a $predict (interval=new) a='mid' x=2 "
    "$covariance (hc1) robust $display e $covariance (hc1) cluster g $display e $covariance"
)


def leaves(item, place=""):
    if not isinstance(item, dict | list):
        return {place: item}
    parts = item.items() if isinstance(item, dict) else enumerate(item)
    return {key: leaf for name, part in parts for key, leaf in leaves(part, f"{place}.{name}").items()}


def disagreements(one, other, tolerance):
    """Between two lists of results, in anything but the number of cycles."""
    first, second = (leaves([json.loads(json_line(result)) for result in results]) for results in (one, other))
    return {
        key: (first.get(key), second.get(key))
        for key in first | second
        if not key.endswith(".cycles")
        and first.get(key) != (pytest.approx(x, tolerance, 1e-8) if isinstance(x := second.get(key), float) else x)
    }


def written_out(session):
    rows = np.repeat(np.arange(60), session["w"].astype(int))
    columns = {name: np.asarray(values)[rows] for name, values in session.to_dict().items()}
    return loaded(**columns)[0]


@pytest.mark.parametrize("place", ["tallied", "attached"])
@pytest.mark.parametrize(
    "model",
    [
        "$yvar y $fit a + x<2>",
        "$yvar y $error g $link l $fit a + %ns(x,2)",
        "$yvar c $error p $fit a + {x - %mean(x)}",
        "$yvar r $error b 20 $fit a + x",
        "$yvar k $error nb $fit a + x",
        "$yvar t $error tweedie $fit a + x",
    ],
)
def test_cases_that_are_too_many_to_write_out_give_the_same_results(model, place, monkeypatch):
    session, _ = made("")
    long = written_out(session)
    monkeypatch.setattr(weights, "MOST_WRITTEN_OUT", 0)
    if place == "attached":
        session.run("$export 'units.parquet' $attach 'units.parquet'")
    found = session.run(f"$weight (cases) w {model} {AFTER}")
    assert disagreements(found, long.run(f"{model} {AFTER}"), 2e-4) == {}


@pytest.mark.parametrize(
    "model", ["$yvar y $error weibull s", "$yvar y / 12 $error beta", "$yvar k * s $error p $zeros 1"]
)
def test_tallied_cases_under_the_other_errors(model, monkeypatch):
    session, _ = made("")
    long = written_out(session)
    monkeypatch.setattr(weights, "MOST_WRITTEN_OUT", 0)
    found = session.run(f"$weight (cases) w {model} $fit a + x {AFTER}")
    assert disagreements(found, long.run(f"{model} $fit a + x {AFTER}"), 1e-5) == {}


def test_a_table_of_billions_of_cases():
    """The mean and variance of three values with these frequencies."""
    session, (fit,) = loaded("$yvar y $weight (cases) w $fit 1", y=[1, 2, 4], w=[1e9, 2e9, 1e9])
    assert (fit.units, fit.df) == (4e9, 4e9 - 1)
    assert [*session["%pe"], *session["%se"]] == pytest.approx([2.25, math.sqrt(1.1875 / (4e9 - 1))])


@pytest.mark.parametrize("correlation", ["exchangeable", "ar1"])
def test_the_cases_of_a_gee_follow_each_other_in_their_cluster(correlation):
    session, _ = made("$calc w = w - (z > 1) * w")
    long = written_out(session)
    script = f"$yvar y $gee g {correlation} $fit a + x $display e $bootstrap 5"
    assert disagreements(session.run(f"$weight (cases) w {script}"), long.run(script), 1e-6) == {}


# Sampling weights


@pytest.mark.parametrize(
    ("model", "errors"),
    [
        ("y", [0.32351117, 0.39392377, 0.35288618, 0.21502925]),
        ("c $error p", [0.1640683, 0.13106694, 0.12080976, 0.071784952]),
        ("s $error b", [0.86096379, 0.73399174, 0.65432796, 0.40468836]),
        ("y $error g $link l", [0.13228664, 0.13650287, 0.11219833, 0.067888034]),
        ("y $error weibull s", [0.21803284, 0.21568701, 0.1332744, 0.09909623]),
        ("y $error (ties=breslow) cox s", [0.52156821, 0.35133338, 0.33425103]),
        ("w $error ordinal", [0.58974144, 0.71647279, 0.36627665, 0.81880511, 0.76054271]),
        ("c $error p $covariance cluster g", [0.16695095, 0.096143007, 0.12565022, 0.07264677]),
    ],
)
def test_errors_are_those_of_r_s_survey(model, errors):
    """svyglm, svysurvreg and svyolr, without their factor n/(n - 1) where there are no clusters; and coxph."""
    session, _ = made(f"$weight (sampling) e $yvar {model} $fit a + x")
    assert session["%se"] == pytest.approx(errors, rel=2e-6)
    assert math.isnan(session["%aic"])


@pytest.mark.parametrize(
    ("script", "statistic", "test"),
    [
        ("y $fit a + x $anodev drop", 1.82091702, "F"),
        ("c $error p $fit a + x $anodev drop", 3.23970949, "chi-square"),
        ("c $error p $fit a + x $anodev", 3.22441573, "chi-square"),
        ("c $error p $fit a + x $anodev add z", 2.87917482, "chi-square"),
        ("w $error ordinal $fit a + x $anodev drop", 1.36578567, "chi-square"),
    ],
)
def test_terms_have_wald_tests(script, statistic, test):
    """survey's regTermTest, without the factor n/(n - 1)."""
    table = last(made(f"$weight (sampling) e $yvar {script}")[1], "anodev")
    assert (table["statistic"][0], table.fields["test"]) == (pytest.approx(statistic, rel=1e-6), test)


@pytest.mark.parametrize(
    ("model", "term"), [("k * s $error p $zeros z", "zeros: Z"), ("w $error (nominal='z') ordinal", "nominal: Z")]
)
def test_the_terms_of_other_formulae_have_them_too(model, term):
    session, results = made(f"$weight (sampling) e $yvar {model} $fit x $display e $anodev drop")
    own = np.array([label.endswith(": Z") for label in last(results, "estimates")["parameter"]])
    covariance = np.array([list(row.values())[1:] for row in session.run("$display v")[0].rows])
    estimates, row = session["%pe"][own], last(results, "anodev").rows[-1]
    assert (row["term"], row["df"]) == (term, own.sum())
    assert row["statistic"] == pytest.approx(estimates @ np.linalg.solve(covariance[own][:, own], estimates))


def test_deviances_under_sampling_weights_are_not_tested():
    _, results = made("$weight (sampling) e $yvar c $error p $fit x $store small $fit +a $store large $compare")
    assert last(results, "fit").change is None
    assert "no test for fit LARGE: sampling weights leave no likelihood" in shown(results)


def test_huber_under_sampling_weights_is_huber_on_the_population():
    """The errors are those of the population's rows, clustered by the unit that stands for them, less G/(G - 1)."""
    random = np.random.default_rng(4)
    x, w = random.normal(size=30), random.integers(1, 6, 30)
    y = x + random.standard_t(2, 30)
    sampled, _ = loaded("$calc w = w/7 $yvar y $weight (sampling) w $method huber $fit x", x=x, y=y, w=w)
    columns = {"x": np.repeat(x, w), "y": np.repeat(y, w), "unit": np.repeat(np.arange(30), w)}
    population, _ = loaded("$yvar y $method huber $covariance cluster unit $fit x", **columns)
    assert sampled["%pe"] == pytest.approx(population["%pe"], rel=1e-8)
    assert sampled["%se"] == pytest.approx(population["%se"] * math.sqrt(29 / 30), rel=1e-7)


def test_survival_curves_say_that_they_leave_out_prior_weights():
    plain, weighted = (shown(sample().run(f"{weight} $kaplan y")).splitlines() for weight in ("", "$weight r"))
    assert "leave out the prior weight R" in weighted[0] and weighted[1:] == plain
