"""$SURVEY. The expected values are from R's survey 4.1.1, on the data of `surveyed`, with nest = TRUE."""

import numpy as np
import pytest
from helpers import codes, fault_of, last, shown, squeezed
from scipy import stats

import glimpy

DESIGN = "$survey (strata=s population=n) psu"
ERRORS = [0.447155683, 0.276591632, 0.61008714, 0.857449578]
DOMAIN_ERRORS = [0.820007808, 0.354568102, 0.605322194, 1.19907762]
LONE = "$calc s = %if(s == 4 & psu == 1, 5, s)"


def surveyed(script=""):
    """Four strata of 2, 3, 3 and 4 PSUs, whose labels are used again. The second stratum is a census."""
    i, strata = np.arange(96), np.repeat([1, 2, 3, 4], [16, 24, 24, 32])
    x = i * 13 % 17 / 4
    columns = {"s": strata, "psu": i // 8 % 4 + 1, "w": 1 + i * 7 % 5, "x": x, "a": (i * 5 + i // 7) % 3 + 1}
    columns["gap"] = np.where((columns["psu"] != 2) & (x > 0.5), 0, np.nan)
    session = glimpy.Session()
    session.load(columns | {"y": (i * i * 3 + i // 8 * 5) % 11 + x, "n": np.array([4, 3, 10, 40])[strata - 1]})
    session.run(f"$factor a $calc k = %tr(y) : t = k + 1 $yvar y $weight w {script}")
    return session


def close(found, expected, tolerance=1e-6):
    np.testing.assert_allclose(np.array(found, dtype=float), expected, rtol=tolerance)


def errors_of(script):
    return last(surveyed().run(f"{script} $display p"), "estimates")["se"]


@pytest.mark.parametrize(
    ("script", "errors", "df"),
    [
        (DESIGN, ERRORS, 5),
        (f"{DESIGN} $weight (cases) w / 7", ERRORS, 5),
        (f"$covariance (hc3) robust {DESIGN} $scale 3", ERRORS, 5),
        ("$survey (strata=s) psu", [0.59273056, 0.321703723, 0.763010246, 1.09600127], 5),
        ("$survey (strata=s)", [0.715948085, 0.298126613, 0.862245731, 0.834927831], 89),
        ("$survey (strata=1)", [0.711519995, 0.295183117, 0.856992832, 0.828469577], 92),
        ("$survey (strata=s population='s/5') psu", [0.418658391, 0.178247388, 0.465259677, 0.653113397], 5),
        (f"{DESIGN} $where psu /= 2 & x > 0.5", DOMAIN_ERRORS, 2),
        (f"{DESIGN} $weight w * (psu /= 2 & x > 0.5)", DOMAIN_ERRORS, 2),
        (f"{DESIGN} $calc y = y + gap", DOMAIN_ERRORS, 2),
        (f"{DESIGN} $yvar y > 7 $error b", [0.271849179, 0.132900368, 0.35685317, 0.515450964], 5),
        (f"{DESIGN} $yvar k $error p", [0.0756915208, 0.0410370243, 0.0908370158, 0.121555739], 5),
        (f"{DESIGN} $yvar t $error cox y < 12", [0.0872274571, 0.251093993, 0.296046447], 6),
        (f"{DESIGN} $yvar %tr(k/5) $error ordinal", [0.228987863, 0.478367703, 0.561151051, 0.35936994, 0.3892254], 5),
        # The d.f. are those of svyglm, since svysurvreg leaves the residual d.f. of survreg.
        (f"{DESIGN} $yvar t $error weibull y < 12", [0.0634217101, 0.0352737822, 0.0989807268, 0.111570393], 5),
        (f"{LONE} $survey (strata=s lonely=certainty) psu", [0.596243876, 0.323028779, 0.735648018, 0.912781633], 4),
        (f"{LONE} $survey (strata=s lonely=adjust) psu", [0.597580672, 0.335013443, 0.782860061, 1.04982076], 4),
        (f"{LONE} $survey (strata=s lonely=average) psu", [0.666620919, 0.361157154, 0.822479488, 1.02052089], 4),
    ],
)
def test_errors_and_df(script, errors, df):
    results = surveyed(script).run("$fit x + a $display p")
    table = last(results, "estimates")
    close(table["se"], errors, 2e-5)
    close(table["p"], 2 * stats.t.sf(np.abs(table["statistic"]), df))
    assert f"leaving {df} d.f." in squeezed(shown(results))


def test_what_follows_the_fit_keeps_to_the_design():
    session = surveyed(f"{DESIGN} $fit x + a")
    for script in ("$anodev", "$anodev drop", "$anodev all", "$fit x $anodev add a"):
        row = last(session.run(script), "anodev").rows[-1]
        close([row["statistic"], row["df_denominator"], row["p"]], [0.469845869, 5, 0.650152513])
    limits = last(session.run("$fit x + a $interval"), "intervals").rows[1]
    close([limits["lower"], limits["upper"]], [0.362000579, 1.784003428])
    row = session.run("$predict x=2 a=1")[-1].rows[0]
    close([row["se"], row["upper"]], [0.4748, 7.078754 + 2.570582 * 0.4748], 1e-4)
    assert np.isnan(session["%aic"])
    assert "no likelihood" in shown(session.run("$store big $fit x $store small $compare small big"))


def test_the_limits_of_a_likelihoods_predictions_are_on_the_designs_df():
    session = surveyed(f"{DESIGN} $yvar t $error weibull y < 12 $fit x + a")
    row = session.run("$predict x=2 a=1")[-1].rows[0]
    close(np.log(row["upper"] / row["estimate"]) / (row["se"] / row["estimate"]), 2.570582, 1e-5)


@pytest.mark.parametrize("eliminated", ["a", "a + s"])
def test_eliminating_a_factor_changes_no_error(eliminated):
    stated = f"$factor s {DESIGN} $where psu /= 2 ? s > 2 $yvar k $error p"
    asked = "$means a $predict x=2 a=2" + " s=3" * ("s" in eliminated)
    whole = surveyed(f"{stated} $fit x + {eliminated}")
    absorbed = surveyed(f"{stated} $eliminate {eliminated} $fit x")
    for one, other in zip(whole.run(asked), absorbed.run(asked), strict=True):
        close([one["se"], one["upper"]], [other["se"], other["upper"]])
    close(absorbed["%vl"], whole["%vl"])


def test_a_cox_curves_error_is_that_of_its_derivatives_in_the_weights():
    """The influence of each PSU is found by changing its weights, and the variance within each stratum by hand."""
    stated = "$yvar t $error cox y < 12 $survey (strata=s) psu $where psu /= 2 ? s > 2"
    session, step = surveyed(stated), 1e-4

    def survival(weight):
        return session.run(f"$weight {weight} $fit x $predict (time=7) x=2")[-1].rows[0]

    variance = 0
    for stratum, psus in {1: (1, 2), 2: (3, 4, 1), 3: (2, 3, 4), 4: (1, 2, 3, 4)}.items():
        own = [f"(s == {stratum} & psu == {psu})" for psu in psus]
        ends = [[survival(f"w * (1 {sign} {step} * {where})")["estimate"] for sign in "-+"] for where in own]
        variance += len(psus) * np.var(np.diff(ends) / (2 * step), ddof=1)
    close(survival("w")["se"], np.sqrt(variance), 1e-4)


def test_a_first_table_has_design_based_tests():
    """By svychisq, regTermTest, svyttest and svyranktest. R's mid-ranks of ties are unweighted, so they differ."""
    session = surveyed(f"{DESIGN} $calc g = 1 + (x > 2) : b = 1 + k - 3 * %tr(k/3) $factor b")

    def p(script):
        return last(session.run(script), "baseline")["p"][0]

    close([p("$describe (by=a tests) b"), p("$describe (by=a tests mean) y")], [0.2088412023, 0.5463389624])
    close(p("$describe (by=g tests mean) y"), 0.0080950727)
    close([p(f"$describe (by={by} tests median) y") for by in "ga"], [0.0132216366, 0.5836965879], 0.02)
    close(p("$where psu /= 2 $describe (by=a tests) b"), 0.3251953680)


def test_the_bootstrap_resamples_psus_within_strata():
    """For a mean, it has the design's variance but for the small error of linearisation."""
    session = surveyed(f"{DESIGN} $where psu /= 2 ? s < 4 $fit")
    table = last(session.run("$bootstrap 3000"), "intervals")
    close(table["se"], session["%se"], 0.06)
    assert "12 PSUs within 4 strata" in table.title
    assert "would ignore the design" in fault_of(session, "$bootstrap (parametric) 10").message


def test_validation_keeps_each_psu_whole():
    session = surveyed(f"{DESIGN} $fit x")
    assert "12 levels of S.PSU" in shown(session.run("$validate 4"))
    assert fault_of(session, "$validate (by=a) 3").message == "A splits a PSU of the design"


def test_a_fit_keeps_the_design_that_it_had():
    session = surveyed(f"{DESIGN} $fit x + a $store m $dump 'm.dump'")
    results = session.run("$calc psu = 1 + 0 * psu $survey $covariance cluster s $display p $anodev")
    assert {"design-for-next-fit", "covariance-unused"} <= {getattr(result, "code", "") for result in results}
    close(last(results, "estimates")["se"], ERRORS)
    close(last(results, "anodev")["p"][-1], 0.650152513)
    results = glimpy.Session().run("$restore 'm.dump' $display pm $fit . $display e")
    assert "survey: PSUs PSU, strata S, population N" in squeezed(shown(results))
    for table in (result for result in results if result.kind == "estimates"):
        close(table["se"], ERRORS)


def test_clearing_it_gives_back_the_weights_and_the_covariance():
    stated = "$weight (cases) w $covariance cluster s"
    close(errors_of(f"{stated} {DESIGN} $fit x $survey $fit x"), errors_of(f"{stated} $fit x"), 1e-12)


def test_it_needs_no_weights_and_takes_a_scalar_population():
    """The variance of the mean of a simple random sample is (1 - n/N) s²/n."""
    expected = np.sqrt((1 - 96 / 400) * np.var(surveyed()["y"], ddof=1) / 96)
    for population in ("400", "0.24", "size"):
        close(errors_of(f"$number size = 400 $weight $survey (population={population}) $fit"), [expected])


def test_a_note_says_when_a_few_psus_have_most_of_the_weight():
    def notes(weight):
        return [getattr(result, "code", "") for result in surveyed(DESIGN).run(f"$weight {weight} $fit x")]

    assert "few-clusters" in notes("1 + 20 * (s == 1)")
    assert "few-clusters" not in notes("w")


def test_kaplan_meier_curves_use_the_weights_and_say_that_they_ignore_the_design():
    results = surveyed(DESIGN).run("$kaplan t")
    assert "design-unused" in codes(results)
    close(
        last(results, "survival")["survival"],
        last(surveyed().run("$weight (sampling) w $kaplan t"), "survival")["survival"],
    )


def test_too_few_psus_leave_no_tests():
    results = surveyed().run("$survey psu $fit x + a $display p")
    assert "no-design-df" in codes(results)
    close(last(results, "estimates")["se"], [0.433981285, 0.161488054, 0.764914799, 0.457618217])
    assert np.isnan(np.array(last(results, "estimates")["p"], dtype=float)).all()


def test_a_lone_psu_is_named_unless_it_is_a_census_or_outside_the_domain():
    session = surveyed(f"{LONE} $map place = s values 1='east', 2='west', 3='north', 4='south', 5='isles'")
    fault = fault_of(session, "$survey (strata=place) psu $fit x")
    assert fault.message.startswith("stratum 'isles' of PLACE has only one PSU")
    assert "lonely=adjust" in fault.hint
    certain = errors_of(f"{LONE} $survey (strata=s lonely=certainty) psu $fit x")
    close(errors_of(f"{LONE} $survey (strata=s population='%if(s == 5, 1, 1e12)') psu $fit x"), certain)
    assert "in 4 strata" in squeezed(shown(session.run("$where s < 5 $fit x $display e")))


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("$survey (strata=s population=x) psu $fit a", "within stratum 1 of S"),
        ("$survey (strata=s population=3) psu $fit a", "is 3 in stratum 4 of S, which has 4 sampled PSUs"),
        ("$survey (strata=s population='n/8') psu $fit a", "is 0.5 in stratum 1"),
        ("$survey (population=0) $fit a", "is 0 in the sample"),
        ("$survey (population=96) $fit a", "no sampling variance"),
        ("$survey (strata=gap) psu $fit a", "the stratum GAP is missing at unit 1"),
        ("$assign few = 1, 2 $survey few $fit a", "FEW has"),
        ("$survey (lonely=adjust) psu", "a rule for strata"),
        ("$survey psu s", "takes one vector"),
        ("$survey psu (strata=s)", "options go before"),
        ("$survey psu $covariance cluster s", "that of the design"),
        ("$survey psu $random a $fit x", "$SURVEY needs a sandwich"),
        ("$survey psu $gee s $fit x", "a GEE has its own"),
        ("$survey psu $penalty lasso 1 $fit x", "a penalised fit"),
        ("$export 'u.parquet' $attach 'u.parquet' $yvar y $survey psu $fit x", "$SURVEY needs the data in memory"),
    ],
)
def test_faults(script, words):
    assert words in fault_of(surveyed(), script).message


@pytest.mark.parametrize(
    ("script", "errors"),
    [
        ("$censor (at) 5", [2.87677929, 0.8887109]),
        ("$error weibull $censor y-1 y+1", [0.18146817, 0.041681644]),
        ("$error p $where y > 3 $truncate 3", [0.40921897, 0.11645748]),
    ],
)
def test_censored_and_truncated_responses(script, errors):
    """On the library's sample: svysurvreg, and then svytotal of the influence from numDeriv's derivatives."""
    design = "$input %plc sample $calc h = 1 + (b > 2) $weight r $survey (strata=h) a $yvar y"
    table = last(glimpy.Session().run(f"{design} {script} $fit x $display p"), "estimates")
    close(table["se"], errors)
    assert list(table["df"]) == [3, 3]
