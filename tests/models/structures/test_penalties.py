"""Literal values are from glmnet 4.1-6 on the library's sample, with thresh = 1e-22 and the columns of ~ a + x."""

import numpy as np
import pytest
from helpers import codes, fault_of, last, loaded, sample, shown

import glimpy
from glimpy.models.fit.base import Request

GLMNET = {
    "$yvar y $weight n $offset x $penalty net 0.5 0.4": [0.425202195, 0.305594294, 2.48807792, 2.09076283],
    "$yvar y $error p $penalty (free='x') lasso 0.3": [1.0769275, 0, 0.20493889, 0.38606928],
    "$yvar r $error b n $penalty ridge 0.1": [-1.79385797, 0.234317989, 0.627777846, 0.640723572],
    "$yvar y $error g $link l $penalty lasso 0.05": [1.14176211, 0.0510277655, 0.228903087, 0.347525019],
}


@pytest.mark.parametrize("statement", GLMNET)
def test_glmnet_at_a_given_lambda(statement):
    assert sample(f"{statement} $fit a + x")["%pe"] == pytest.approx(GLMNET[statement], rel=1e-6)


def test_cv_glmnet_with_its_own_path_and_given_folds():
    session = sample("$yvar y $error p $penalty (folds=b) lasso $fit a + x")
    table = last(session.run("$path"), "path")
    best = next(row for row in table.rows if row["choice"] == "minimum")
    assert len(table) == 60
    assert [session["%lambda"], best["cv_deviance"], best["cv_se"]] == pytest.approx(
        [0.3350812, 2.12218, 0.5985684], 1e-5
    )
    session.run("$penalty (folds=b choose=1se) lasso $fit .")
    assert session["%lambda"] == pytest.approx(1.484618) == table.fields["lambda_1se"]


def test_ridge_has_the_closed_form_and_the_d_f_of_its_hat_matrix():
    session = sample("$yvar y $penalty ridge 2 $fit x + r $dump 'w' $restore 'w'")
    x, y = np.c_[session["x"], session["r"]], session["y"]
    z = (x - x.mean(axis=0)) / x.std(axis=0)
    hat = z @ np.linalg.solve(z.T @ z + 12 * 2 / y.std() * np.eye(2), z.T) + 1 / 12
    assert session["%fv"] == pytest.approx(hat @ y)
    assert session["%lv"] == pytest.approx(np.diag(hat))
    assert session["%df"] == pytest.approx(12 - np.trace(hat))
    assert session["%aic"] == pytest.approx(
        12 * np.log(2 * np.pi * np.e * np.mean((y - hat @ y) ** 2)) + 2 * np.trace(hat) + 2
    )
    assert f" {12 - np.trace(hat):.2f} d.f." in shown(session.run("$display d"))


@pytest.mark.parametrize("variates", [40, 300])
def test_a_ridge_with_more_columns_than_units_and_a_free_term(variates):
    random = np.random.default_rng(variates)
    x, y = random.normal(3, 2, (variates, 20)) * random.uniform(0.1, 10, (variates, 1)), random.normal(size=20)
    named = {f"x{j}": column for j, column in enumerate(x)}
    session, results = loaded(f"$yvar y $penalty (free='x1') ridge 2 $fit {'+'.join(named)}", y=y, **named)
    columns, sizes = np.c_[np.ones(20), x.T], np.r_[0, x.var(axis=1) * (np.arange(variates) != 1)]
    ridge = np.diag(sizes) * 20 * 2 / y.std() * variates / (variates - 1)
    solver = np.linalg.solve(columns.T @ columns + ridge, columns.T)
    assert not codes(results)
    assert session["%pe"] == pytest.approx(solver @ y, abs=1e-8)
    assert session["%lv"] == pytest.approx(np.diag(columns @ solver))
    assert session["%df"] == pytest.approx(20 - np.trace(columns @ solver))


LIFETIMES = "$calc y = y + 8*(b == 1) $yvar y"


def test_glmnet_with_cox_s_model():
    """These have the columns of ~ a + x + r."""
    session = sample(f"{LIFETIMES} $error (ties=breslow) cox y < 19 $penalty (folds=b) lasso $fit a + x + r")
    rows = last(session.run("$path"), "path").rows
    best = next(row for row in rows if row["choice"] == "minimum")
    found = [session["%lambda"], best["cv_deviance"], best["cv_se"], rows[9]["explained"]]
    assert found == pytest.approx([0.223259654, 3.990801381, 0.316318968, 0.196245986], 1e-5)
    assert best["deviance"] == pytest.approx(-2 * session["%ll"])
    session.run("$weight n $penalty net 0.5 0.1 $fit .")
    assert session["%pe"] == pytest.approx([0, -0.557402009, -0.342651916, -0.113261310])


def test_coxph_s_ridge_with_strata_and_efron_s_ties():
    """From survival's coxph, with ridge(x, theta = 1.1) + strata(b > 2); its variances are over 11, not 12."""
    strata = "$calc h = 1 + (b > 2) $factor h $eliminate h"
    session = sample(f"{LIFETIMES} $error cox y < 19 {strata} $penalty ridge 0.1 $fit a + x + r")
    assert session["%pe"] == pytest.approx([0.258118203, -0.311082301, -0.545547695, -0.153380574])
    assert session["%ll"] == pytest.approx(-8.55013234)
    assert last(session.run("$fit - r"), "fit").change is None


@pytest.mark.parametrize(("option", "count", "fold"), [("", 3, ""), ("grouped", 9, "fold 2 of 2, ")])
def test_cross_validation_tells_how_far_it_has_come(option, count, fold):
    """The folds go together, unless terms are grouped."""
    fit, heard = sample(f"$yvar y $penalty ({option} folds=2 steps=3) lasso $fit a + x").workspace.last_fit(), []
    type(fit).fit(Request(fit.frame, tell=heard.append))
    assert (len(heard), heard[0], heard[-1]) == (count, "lambda 1 of 3", f"{fold}lambda 3 of 3")


def test_the_curve_is_drawn_with_both_choices():
    results = sample("$yvar y $error p $penalty (folds=b) lasso $fit a + x").run("$path (plot)")
    lines = {series.label: series.x[0] for series in last(results, "figure").panels[1].series if series.label}
    assert lines == pytest.approx({"minimum": 0.3350812, "one s.e.": 1.484618})


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize(("rows", "variates", "strength"), [(60, 3, 0.08), (30, 250, 0.01), (30_000, 12, 0.01)])
def test_the_conditions_for_a_minimum(rows, variates, strength, grouped):
    random = np.random.default_rng(rows)
    a, b, x = np.arange(rows) % 4, random.permutation(rows) % 3, random.normal(5, 2, (variates, rows))
    y = 1.0 * (x[0] - 5 + 3 * (a == 2) > random.logistic(1, 1, rows))
    named = {f"x{j}": column for j, column in enumerate(x)}
    script = (
        f"$factor a b $yvar y $error b $penalty (grouped={int(grouped)}) lasso {strength} $fit a+b+{'+'.join(named)}"
    )
    session, results = loaded(script, a=a + 1, b=b + 1, y=y, **named)
    columns = np.c_[a[:, None] == [1, 2, 3], b[:, None] == [1, 2], x.T]
    scores = (y - session["%fv"]) @ columns / columns.std(axis=0) / rows
    estimates = session["%pe"][1:] * columns.std(axis=0)
    groups = np.r_[0, 0, 0, 1, 1, 2 : 2 + variates] if grouped else np.arange(5 + variates)
    assert not codes(results) and 0 < np.count_nonzero(estimates) < len(estimates)
    assert session["%fv"].mean() == pytest.approx(y.mean())
    for at in (groups == group for group in set(groups)):
        threshold = strength * np.sqrt(at.sum())
        if length := np.linalg.norm(estimates[at]):
            assert scores[at] == pytest.approx(threshold * estimates[at] / length, abs=1e-7)
        else:
            assert np.linalg.norm(scores[at]) <= threshold


def test_a_minimum_on_the_boundary():
    """With the first mean at 0, the slope is Σy / (Σx + n λ s)."""
    x, y = np.arange(6.0), np.array([0, 0, 1, 4, 7, 12.0])
    session, results = loaded("$yvar y $error p $link i $penalty lasso 0.05 $fit x", x=x, y=y)
    assert session["%pe"] == pytest.approx([0, 24 / (15 + 0.3 * x.std())], abs=1e-6)
    assert codes(results) == ["boundary"]


def test_constant_copied_and_distant_columns():
    session = sample("$yvar y $error p $penalty lasso 0.1 $fit x")
    slope = session["%pe"][1]
    results = session.run("$calc far = x + 1e8 : copy = -2*x : flat = 0*x + 3 $fit far + copy + flat")
    assert session["%pe"][1:] == pytest.approx([slope, 0, 0])
    assert last(results, "warning").fields["parameters"] == ["COPY", "FLAT"]


def test_no_penalty_is_the_plain_fit():
    plain = sample("$yvar y $error p $penalty lasso $penalty $fit a + x")
    assert sample("$yvar y $error p $penalty lasso 0 $fit a + x")["%pe"] == pytest.approx(plain["%pe"])
    assert sample("$yvar y $penalty lasso $fit")["%pe"] == pytest.approx([plain["y"].mean()])


@pytest.mark.parametrize("penalty", ["lasso", "ridge", "(grouped) net 0.5"])
def test_the_greatest_lambda_leaves_the_constant(penalty):
    session = sample(f"$yvar y $error p $penalty {penalty} 1e308 $fit a + x")
    assert session["%pe"] == pytest.approx([np.log(session["y"].mean()), 0, 0, 0])


def test_the_folds_follow_the_seed_with_or_without_a_session():
    script = "$yvar y $penalty (folds=3 steps=10) lasso $sseed {} $fit a + x"
    one, same, other = (sample(script.format(seed)).workspace.last_fit() for seed in (5, 5, 6))
    again = type(one).fit(Request(one.frame))
    assert list(one.curve.deviances) == list(same.curve.deviances) == list(again.curve.deviances)
    assert list(one.curve.deviances) != list(other.curve.deviances)


def test_a_path_alone_has_the_fits_at_its_lambdas():
    session = sample("$yvar y $error p $penalty (steps=9) net 0.5")
    row = last(session.run("$path (estimates plot) a + x"), "path_estimates").rows[3]
    assert session.workspace.state.fit is None
    session.run(f"$penalty net 0.5 {row.pop('lambda')} $fit a + x")
    assert list(row.values()) == pytest.approx(session["%pe"])


@pytest.mark.parametrize("script", ["$display e", "$display p", "$predict a=1 x=1", "$means (pairs) a", "$ld x 8"])
def test_no_errors_are_shown_and_a_line_says_why(script):
    text = shown(sample("$yvar y $error p $penalty ridge 0.1 $fit a + x").run(script))
    assert "no standard errors" in text
    assert not {"s.e.", "lower", "p", "z", "*"} & set(text.split())


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("$penalty net 2", "alpha cannot be 2"),
        ("$penalty net", "needs alpha"),
        ("$penalty lasso (grouped)", "after any options"),
        ("$calc y = 0*y $error p $penalty lasso $fit x", "every response is at the same limit"),
        ("$penalty lasso -1", "lambda cannot be -1"),
        ("$penalty (folds=1) lasso", "number of folds"),
        ("$penalty (folds=3) lasso 1", "lambda is given"),
        ("$penalty (free='nothing') lasso", "NOTHING"),
        ("$calc f = 0*x $penalty (folds=f) lasso $fit x", "two folds"),
        ("$penalty lasso $random a $fit x", "cannot go with"),
        ("$penalty (folds=b) lasso $error cox b == 2 $fit x", "one fold has all the events"),
        ("$penalty lasso 1 $error cox y < 19 $fit x $step", "do not minimise the deviance"),
        ("$penalty lasso 1 $fit x $interval", "no tests or limits"),
        ("$penalty lasso $path 1", "no path"),
        ("$calc y = y*(a<3) $error p $penalty (free='a') lasso 1 $fit a + x", "no finite estimate exists for A(3)"),
    ],
)
def test_faults(script, words):
    assert words in fault_of(sample("$yvar y"), script).message


def test_cross_validation_shares_out_the_individuals_that_weights_count():
    session = glimpy.Session()
    session.run(
        "$units 32 $calc x = %gl(8,4) : z = %gl(2,2) : y = %gl(2,1) - 1 : p = 1 / (1 + %exp(1 - 0.3*x - 0.4*z)) "
        "$calc w = %tr(250 * %if(y, p, 1 - p)) $yvar y $error b $weight w $penalty lasso $fit x + z"
    )
    np.testing.assert_allclose(session["%pe"][1:], [0.3, 0.4], atol=0.05)


def test_the_chosen_penalty_is_told_under_glims_stopping_rule_too():
    script = "$input %plc sample $yvar y $error p $cycle 10 0 1e-4 $penalty (folds=4) lasso $fit a + x"
    assert "penalty" in [getattr(result, "code", "") for result in glimpy.Session().run(script)]


def test_a_fit_with_every_penalised_estimate_at_0_is_unique_even_if_dependent_columns_tie():
    session = sample("$calc z = 3 - 2*x $yvar y $error ordinal $penalty (steps=2) lasso")
    greatest = last(session.run("$path x + z"), "path").rows[0]["lambda"]
    assert "not-unique" not in codes(session.run(f"$penalty lasso {greatest!r} $fit x + z"))


@pytest.mark.parametrize("error", ["p", "cox y<19", "weibull y<19", "ordinal"])
def test_the_lasso_holds_a_copy_of_a_column_at_0_under_any_error(error):
    session = sample(f"$calc z = -2*x $yvar y $error {error} $penalty lasso 0.02 $fit x")
    alone = session["%dv"]
    assert "aliased" in codes(session.run("$fit x + z"))
    assert session["%dv"] == pytest.approx(alone)


@pytest.mark.parametrize(("seed", "error"), [(10, "nb"), (38, "nb"), (2, "nb $zeros 1"), (13, "nb $zeros 1")])
def test_a_path_agrees_with_single_fits_where_a_free_estimate_is_infinite_along_part_of_it(seed, error):
    random = np.random.default_rng(seed)
    x = random.standard_normal((3, count := random.choice([40, 100])))
    y = random.poisson(np.exp(0.8 + 0.7 * x[0] + 0.2 * x[1])) * (random.random(count) > 0.06 * (seed % 2))
    session = glimpy.Session()
    session.load({"y": y, "u": x[0], "v": x[1], "w": x[2]})
    path = last(session.run(f"$yvar y $error {error} $penalty (steps=12 ratio=0.01) lasso $path u + v + w"), "path")
    for row in path.rows[5::3]:
        session.run(f"$penalty lasso {row['lambda']!r} $fit u + v + w")
        assert row["deviance"] == pytest.approx(session["%dv"], abs=1e-3)
