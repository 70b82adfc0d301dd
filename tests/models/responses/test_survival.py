import numpy as np
import pytest
from helpers import codes, fault_of, last, loaded

X = np.sin(np.arange(12))
TIMES = np.array([3, 5, 5, 8, 1, 9, 4, 4, 12, 7, 2, 6.0])
EVENTS = np.array([1, 1, 1, 0, 1, 1, 0, 1, 1, 0, 1, 1.0])


def with_value(values, unit, value):
    return np.where(np.arange(1, len(values) + 1) == unit, value, values)


@pytest.mark.parametrize("fit", ["$error cox e $fit x", "$error weibull e $fit x", "$kaplan t e"])
@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"t": with_value(TIMES, 4, -2)}, ["time T", "unit 4"]),
        ({"e": with_value(EVENTS, 7, 3)}, ["status E", "unit 7"]),
        ({"e": EVENTS + 1}, ["status E", "unit 1", "looks like 1 and 2"]),
    ],
)
def test_bad_data_name_the_unit(fit, change, words):
    session, _ = loaded("$yvar t", **{"x": X, "t": TIMES, "e": EVENTS} | change)
    fault = fault_of(session, fit)
    assert [word for word in words if word not in f"{fault.message} {fault.hint}"] == []


@pytest.mark.parametrize("error", ["cox", "lognormal"])
def test_an_entry_after_the_exit(error):
    session, _ = loaded("$yvar t", x=X, t=TIMES, e=EVENTS, t0=with_value(TIMES / 2, 5, 2))
    assert "unit 5 does not enter" in fault_of(session, f"$error (entry=t0) {error} e $fit x").message


def test_a_covariate_that_orders_the_deaths_is_infinite():
    _, results = loaded("$yvar t $error cox e $fit x $display e $interval", x=range(12), t=range(1, 13), e=EVENTS)
    assert "no-finite-estimate" in codes(results)
    assert last(results, "estimates")["estimate"][0] == last(results, "intervals")["lower"][0] == -np.inf
    assert last(results, "intervals")["upper"][0] < 0


def test_a_constant_and_a_copy_are_aliased_in_a_cox_model():
    data = {"x": X, "t": TIMES, "e": EVENTS}
    session, results = loaded("$calc y=2*x : one=1 $yvar t $error cox e $fit x+y+one", **data)
    assert codes(results) == ["aliased"]
    assert session["%pe"] == pytest.approx([*np.ravel(loaded("$yvar t $error cox e $fit x", **data)[0]["%pe"]), 0, 0])


@pytest.mark.parametrize("error", ["cox", "weibull", "loglogistic"])
def test_splitting_a_life_in_two_changes_nothing(error):
    whole, _ = loaded(f"$yvar t $error {error} e $fit x", x=X, t=TIMES, e=EVENTS)
    halves = {"x": [*X, *X], "t0": [*0 * TIMES, *TIMES / 2], "t": [*TIMES / 2, *TIMES], "e": [*0 * EVENTS, *EVENTS]}
    split, _ = loaded(f"$yvar t $error (entry=t0) {error} e $fit x", **halves)
    for name in ("%pe", "%se", "%ll"):
        assert split[name] == pytest.approx(whole[name])


def test_the_exponential_is_a_poisson_model_of_the_events():
    session, _ = loaded("$yvar t $error exponential e $fit x", x=X, t=TIMES, e=EVENTS)
    poisson, _ = loaded("$yvar e $error p $offset %log(t) $fit x", x=X, t=TIMES, e=EVENTS)
    assert -session["%pe"] == pytest.approx(poisson["%pe"])
    assert session["%se"] == pytest.approx(poisson["%se"])


def test_with_no_censoring_the_product_limit_is_the_share_alive():
    _, results = loaded("$kaplan (times=4,8) t e", t=TIMES, e=np.ones(12))
    curve, shares = last(results, "survival"), np.array([7, 2]) / 12
    assert curve["survival"] == pytest.approx(shares)
    assert curve["se"] == pytest.approx(np.sqrt(shares * (1 - shares) / 12))


def test_matched_pairs_give_the_ratio_of_the_discordant_pairs():
    exposed = [1, 0] * 6 + [0, 1] * 2 + [1, 1] * 3
    script = "$factor pair $yvar y $error b $eliminate (conditional) pair $fit x"
    session, _ = loaded(script, pair=np.arange(22) // 2 + 1, y=[1, 0] * 11, x=exposed)
    assert session["%pe"] == pytest.approx(np.log(6 / 2))
    assert session["%se"] == pytest.approx(np.sqrt(1 / 6 + 1 / 2))


def test_distributions_compare_by_aic_and_a_partial_likelihood_does_not():
    fits = " ".join(f"$error {error} e $fit x $store {error}" for error in ("weibull", "lognormal", "cox"))
    session, _ = loaded(f"$yvar t {fits}", x=X, t=TIMES, e=EVENTS)
    assert codes(session.run("$compare weibull lognormal")) == []
    assert codes(session.run("$compare weibull cox")) == ["incomparable-aic"]
