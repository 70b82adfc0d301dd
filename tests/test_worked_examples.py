"""The worked examples, against the published figures that each one names."""

import csv
import re
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import polars
import pytest
from helpers import command, last, shown, squeezed

import glimpy
from glimpy import resources

SESSIONS = resources.scripts("sessions")


def replay(name, then=""):
    return glimpy.Session().run(f"$input '{SESSIONS[name]}' {then}")


@pytest.mark.parametrize("name", SESSIONS)
def test_each_replays_with_its_comments_and_no_warning(name):
    done = command("--example", name)
    assert done.returncode == 0
    assert all(
        re.match("-- (Pearson's|.* units (selected|where)|.* are held, not estimated)", line)
        for line in done.stderr.splitlines()
    )
    script = [line for line in SESSIONS[name].read_text().splitlines() if line.strip()]
    assert [line for line in done.stdout.splitlines() if line in script] == script


@pytest.mark.parametrize(
    ("name", "phrases"),
    [
        # Nelder and Wedderburn (1972), with the converged figures from R
        ("tuberculin", ["0.35014", "A 0.20955 D 0.00267 C 0.21222", "1.4038", "A 0.20950 D 0.00264 C 0.21214"]),
        ("dreams", ["32.457", "df = 12", "31.678", "14.076 (change = -18.38)", "df = 11", "-0.2051"]),
        (
            "components",
            [
                f"s2 = {a} s2b = {b}"
                for a, b in [
                    ("2.5874", "0.9313"),
                    ("2.5695", "2.0737"),
                    ("2.5874", "2.0302"),
                    ("2.5870", "2.0315"),
                    ("2.5870", "2.0314"),
                ]
            ],
        ),
        # R's glm, anova and MASS::glm.nb
        ("beetles", ["284.20", "11.232", "-60.72 5.181", "34.27 2.912", "-60.717", "34.270", "AIC 41.43"]),
        ("loglinear", ["877.06", "21.736", "20.204", "2.6815"]),
        ("overdispersion", ["182.31", "k = 12.08"]),
        ("claims", ["51.420", "AIC 388.74", "0.2342 0.06167"]),
        # McCullagh and Nelder's clotting times, from R's glm
        ("polynomials", ["0.029401", "-0.01655", "0.008256"]),
        # Payne's (2011) analysis of deviance
        ("bioassay", ["249.96", "1 39.408", "3 206.68", "3 1.5336"]),
        # gnm, and BradleyTerry2's BTm
        ("squares", ["954.49", "89.290", "22.935", "58.436", "29.149", "df = 28", "44.053", "38.643"]),
        # nnet::multinom, glm, MASS::polr, and ordinal's nominal_test and predict
        ("housing", ["3470.1", "38.662", "3479.1", "1.289 0.1272", "2 1.1065", "3 5.7337", "0.7228", "0.1441"]),
        # survival's survdiff, coxph, cox.zph and survreg
        ("remission", ["16.79", "1.572 0.4124", "0.02286", "-1.267 0.3106", "0.7322", "-1.527 0.3984"]),
        # glm, pscl's zeroinfl and hurdle, and MASS::glm.nb
        ("articles", ["AIC 3326.7", "3249.9", "-1.710", "3236.9", "3238.7", "AIC 3141.6", "k = 2.193", "3131.6"]),
        # survival's coxph and survdiff
        (
            "paper",
            ["51.4 (11.0) 48.6 (10.0)", "0.1017", "2.12 (1.87 to 2.41) 1.94 (1.70 to 2.22)", "1.96 (1.70 to 2.26)"],
        ),
        # lme4's REML
        ("oats", ["162.6 PHI", "214.5 LAMBDA BLOCK", "109.7 LAMBDA BLOCK.VARIETY"]),
    ],
)
def test_figures(name, phrases):
    printed = squeezed(shown(replay(name)))
    assert [phrase for phrase in phrases if phrase not in printed] == []


GLIM_4_SCREENS = """
scaled deviance = 210.55 at cycle 3   residual df = 12
Scaled deviance is 210.6 on 12 d.f. from 14 observations
n.b. current and previous models are not necessarily nested
estimate s.e. parameter   1 -0.2976 0.06629 1   2 0.2594 0.04164 LOGDOSE   scale parameter 1.000
scaled deviance = 3.8680 (change = -206.7) at cycle 2   residual df = 9 (change = -3)
Scaled deviance is 3.9 on 9 d.f. from 14 observations   change is -206.7 for -3 d.f.
estimate s.e. parameter   1 -1.379 0.1142 1   2 1.072 0.07495 LOGDOSE   3 0.2379 0.1083 DRUG(2)
4 1.360 0.1296 DRUG(3)   5 -1.180 0.1330 DRUG(4)   scale parameter 1.000
scaled deviance = 2.3344 (change = -1.534) at cycle 2   residual df = 6 (change = -3)
Scaled deviance is 2.334 on 6 d.f. from 14 observations   change is -1.534 for -3 d.f.
estimate s.e. parameter   1 -1.255 0.1710 1   2 0.9667 0.1321 LOGDOSE   3 -0.005823 0.2717 DRUG(2)
4 1.205 0.1971 DRUG(3)   5 -1.194 0.4019 DRUG(4)   6 0.2063 0.2108 DRUG(2).LOGDOSE
7 0.2084 0.2065 DRUG(3).LOGDOSE   8 0.05833 0.2014 DRUG(4).LOGDOSE   scale parameter 1.000
"""


def test_probit_matches_glim_4_digit_for_digit():
    assert squeezed(shown(replay("probit"))) == squeezed(GLIM_4_SCREENS)


def test_probit_fully_converged():
    printed = shown(replay("probit", "$cycle $fit . $display e $fit -logdose.drug $display e"))
    assert "-0.005815" in printed
    assert "0.07497" in printed


def test_the_papers_analysis_of_deviance():
    results = replay("dreams", "$anodev $anodev (plot) history")
    for table in (result for result in results if result.kind == "anodev"):
        assert [(row["df"], round(row["deviance"], 2)) for row in table.rows[-2:]] == [(1, 18.38), (11, 14.08)]
    assert list(last(results, "figure").panels[0].series[-1].x) == [12, 11]


def test_the_tariff_recovers_its_truth_and_every_copy_gives_its_premiums():
    results = replay("tariff")
    line, smooth = (result.rows[0] for result in results if result.kind == "validation")
    assert smooth["deviance"] < line["deviance"] and smooth["gini"] > line["gini"]
    with open("tariff.csv") as file:
        tariff = {row["level"]: float(row["relativity"]) for row in csv.DictReader(file)}
    # R's glm for the frequency, with the discounts in its offset, times its Gamma("log") for the severity
    assert [tariff[level] for level in ("", "city", "under 21", "3", "full")] == pytest.approx(
        [241.7878, 1.331742, 3.293715, 0.6, 1.439764], rel=1e-5
    )
    limits = {row["level"]: (row["ratio_lower"], row["ratio_upper"]) for row in last(results, "effects").rows}
    for level, truth in {"city": 1.6 * 0.85, "town": 1.3, "full": 1.4}.items():
        assert limits[level][0] < truth < limits[level][1]
    (held_out,) = last(results, "actual_expected").fields["totals"]
    assert held_out["lower"] < 1 < held_out["upper"] and round(held_out["ratio"], 2) == 1.04

    # In R, the base is the total paid over the total of the years times the filed relativities.
    premiums = 243.0622372 * np.array([1.35 * 3.2 * 1.4, 0.6, 1.25 * 1.5 * 0.7 * 1.4, 1.5 * 0.85])
    scores, renewals = (
        polars.read_csv(path, schema_overrides={"policy": polars.String})
        for path in ("premiums.csv", SESSIONS["tariff"].with_name("renewals.csv"))
    )
    assert list(scores["policy"]) == ["004711", "004712", "004713", "004714"]
    with closing(sqlite3.connect(":memory:")) as database:
        database.execute("CREATE TABLE units (policy, zone, age, bonus, cover)")
        database.executemany("INSERT INTO units VALUES (?, ?, ?, ?, ?)", renewals.rows())
        in_sql = [row[-1] for row in database.execute(Path("tariff.sql").read_text())]
    for found in (scores["estimate"], in_sql, glimpy.Model.load("tariff.json").predict(renewals)):
        np.testing.assert_allclose(found, premiums, rtol=1e-7)
    assert {path.name for path in Path().glob("*.*")} == {"tariff.csv", "premiums.csv", "tariff.sql", "tariff.json"}


def test_cakes_against_the_talk():
    results = replay("cakes")
    estimates, dropped = last(results, "estimates"), last(results, "anodev").rows[0]
    np.testing.assert_allclose(estimates["estimate"][:4], [3.3537, -0.0787, -0.0540, 0.0933], atol=1e-4)
    np.testing.assert_allclose(estimates["se"][:4] * 1.0017, [0.05975, 0.05618, 0.05618, 0.05055], atol=1e-5)
    np.testing.assert_allclose(last(results, "dispersion")["estimate"], [-3.9581, -3.514, -5.406], atol=1e-3)
    np.testing.assert_allclose(last(results, "dispersion")["se"], [0.0947, 0.394, 0.343], atol=5e-4)
    np.testing.assert_allclose(
        last(results, "likelihoods")["value"], [1508.533, 1352.777, 1616.117, 1697.849], atol=5e-3
    )
    assert (dropped["df"], round(dropped["deviance"], 3), round(dropped["wald"], 3)) == (10, 9.321, 9.359)


def estimates_of(name):
    return [result for result in replay(name) if result.kind == "estimates"]


def test_housing_is_the_same_by_the_multinomial_and_the_poisson():
    multinomial, poisson, _ = estimates_of("housing")
    # nnet::multinom(Sat ~ Infl + Type + Cont, housing, weights = Freq, reltol = 1e-14)
    medium = [-0.419229, 0.446396, 0.664935, -0.435689, 0.131370, -0.666570, 0.360852]
    high = [-0.138743, 0.734863, 1.612631, -0.735632, -0.407978, -1.412328, 0.481827]
    np.testing.assert_allclose(multinomial["estimate"], medium + high, atol=1e-5)
    for column in ("estimate", "se"):
        np.testing.assert_allclose(sorted(poisson[column]), sorted(multinomial[column]), atol=1e-5)


def test_remission_is_the_same_by_survival_models_and_the_poisson():
    *_, exponential, offset, breslow, expanded = estimates_of("remission")
    # survreg(Surv(time, cens) ~ treat, gehan, dist = "exponential")
    for sign, table in ((1, exponential), (-1, offset)):
        np.testing.assert_allclose(sign * np.array(table["estimate"]), [3.686098, -1.526614], atol=1e-5)
        np.testing.assert_allclose(table["se"], [0.333333, 0.398410], atol=1e-4)
    # coxph(Surv(time, cens) ~ treat, gehan, ties = "breslow")
    for table in (breslow, expanded):
        np.testing.assert_allclose([*table["estimate"], *table["se"]], [1.50919, 0.40956], atol=1e-4)
