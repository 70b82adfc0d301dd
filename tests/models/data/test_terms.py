"""Functions and expressions in a model. The figures are from R 4.2.2: lm, splines, MASS::dose.p."""

import numpy as np
import pytest
from helpers import codes, fault_of, last, loaded, sample, shown
from hypothesis import given
from hypothesis import strategies as st

import glimpy
from glimpy.language.parser import parse
from glimpy.language.writing import text_of

# R's cars (Ezekiel, 1930)
SPEED = "4 4 7 7 8 9 10 10 10 11 11 12 12 12 12 13 13 13 13 14 14 14 14 15 15 15 16 16 17 17 17 18 18 18 18 19 19 19 20"
DISTANCE = (
    "2 10 4 22 16 10 18 26 34 17 28 14 20 24 28 26 34 34 46 26 36 60 80 20 26 54 32 40 32 40 50 42 56 76 84 36 46"
)
CARS = {
    "speed": [*map(float, SPEED.split()), 20, 20, 20, 20, 22, 23, 24, 24, 24, 24, 25],
    "dist": [*map(float, DISTANCE.split()), 68, 32, 48, 52, 56, 64, 66, 54, 70, 92, 93, 120, 85],
}


@pytest.mark.parametrize(
    ("formula", "estimates", "means", "lower"),
    [
        (
            "%ns(speed,4)",
            [6.74238316, 41.41578168, 35.16839508, 78.25890147, 82.187919],
            [3.519392662, 43.1164393, 140.701735592],
            [-38.02949335, 11.32272429, 89.70521344],
        ),
        (
            "%bs(speed,5)",
            [6.550963148, 1.164752747, 21.906440718, 49.528377526, 48.556714233, 95.152923211],
            [7.721401702, 41.3604205, 293.006707683],
            [-57.133506909, 9.821117114, -6.711717227],
        ),
    ],
)
def test_splines_within_and_beyond_the_data(formula, estimates, means, lower):
    session, results = loaded(f"$yvar dist $fit {formula} $predict (interval=new) speed = 2, 15, 30", **CARS)
    assert session["%pe"] == pytest.approx(estimates)
    assert last(results, "derived")["estimate"] == pytest.approx(means)
    assert last(results, "derived")["lower"] == pytest.approx(lower)
    assert "at 2 new units" in shown(results)
    assert codes(results) == ["extrapolated"] * ("bs" in formula)


def test_totals_scalars_and_tables_are_frozen_at_the_fit():
    script = "$calc %p = 2 $assign one = 1, 1 $yvar dist $fit %log(speed) + {one(2) * (speed - %mean(speed))**%p}"
    session, _ = loaded(script, **CARS)
    assert session["%pe"] == pytest.approx([-108.335933437, 54.0276467666, 0.2735027435])
    session.run("$predict speed = 2, 30")
    before = session["%pfv"]
    session.run("$calc %p = 3 : speed = 0 : one = 7 $dump 'cars' $end $restore 'cars' $predict speed = 2, 30")
    assert np.array_equal(session["%pfv"], before)
    linear = -108.335933437 + 54.0276467666 * np.log([2, 30]) + 0.2735027435 * (np.array([2, 30]) - 15.4) ** 2
    assert before == pytest.approx(linear)


@pytest.mark.parametrize("subset", ["$where speed > 9", "$weight speed > 9"])
def test_knots_come_from_the_units_that_are_chosen(subset):
    assert loaded(f"$yvar dist {subset} $fit %ns(speed,3)", **CARS)[0]["%dv"] == pytest.approx(10143.65642)


def test_knots_that_ties_put_at_an_end_are_dropped():
    session, _ = loaded("$yvar y $fit %ns(x,4)", x=[0] * 12 + [1, 2, 3, 4], y=list(range(16)))
    assert session["%pl"] == 3


@pytest.mark.parametrize(
    ("direct", "by_hand"),
    [
        ("$yvar %log(y) $fit x", "$calc v = %log(y) $yvar v $fit x"),
        ("$yvar r $error p $offset %log(n*x) $fit a", "$calc v = %log(n*x) $yvar r $error p $offset v $fit a"),
        ("$yvar y $weight x > 1 & a /= 2 $fit x", "$calc v = x > 1 & a /= 2 $yvar y $weight v $fit x"),
        ("$yvar y $weight {1/x} $fit x", "$calc v = 1/x $yvar y $weight v $fit x"),
        ("$yvar r $error b r + y $fit x", "$calc v = r + y $yvar r $error b v $fit x"),
        ("$yvar y $fit a.{x*x} + %sqrt(x)<2>", "$calc u = x*x : v = %sqrt(x) $yvar y $fit a.u + v<2>"),
        ("$yvar y $fit {a} + {%cu(1)}", "$calc u = a : v = %cu(1) $yvar y $fit u + v"),
        ("$yvar y $random b.%log(x) $fit x", "$calc v = %log(x) $yvar y $random b.v $fit x"),
        ("$yvar y $dispersion %log(x) $fit x", "$calc v = %log(x) $yvar y $dispersion v $fit x"),
        ("$yvar y $fit %log(x) + x $fit - {%LOG( (x) )}", "$yvar y $fit x"),
    ],
)
def test_the_same_as_a_calculated_vector(direct, by_hand):
    assert sample(direct)["%pe"] == pytest.approx(sample(by_hand)["%pe"])


def test_macro_arguments_local_names_and_lists():
    session = sample("$list l = y, x $macro m $local v $calc v = l[2] $fit %log(%1*%2) + {v*l[2]} $endmac $yvar y")
    results = session.run("$use m x 2 $display e $dump 'd' $restore 'd'")
    assert list(last(results, "estimates")["parameter"]) == ["1", "%LOG(X*2)", "{V*X}"]


def test_labels_in_an_expression_and_in_a_prediction():
    data = {"g": ["a@1", "b", "c"] * 2, "y": [1, 5, 7, 3, 5, 9]}
    session, results = loaded("$yvar y $fit {g=='a@1'} $display e $predict g = 'a@1', 'c' $means g", **data)
    assert last(results, "estimates")["parameter"][1] == "{G=='a@1'}"
    assert session["%pfv"] == pytest.approx([2, 6.5])
    assert last(results, "derived")["estimate"] == pytest.approx([2, 6.5, 6.5])


def test_a_missing_source_leaves_a_unit_out_only_if_the_term_is_missing():
    data = {"x": [1, None, 3, 4, 6], "y": [1, 2, 3, 5, 5]}
    _, results = loaded("$yvar y $fit {x - %mean(x)} $fit {%if(%missing(x), 0, x)}", **data)
    assert [result.units for result in results if result.kind == "fit"] == [4, 5]
    assert "missing values of X: unit 2" in shown(results)


@pytest.mark.parametrize(
    ("script", "words", "hint"),
    [
        ("$offset %log(x-1) $fit a", "%LOG(X-1) has no valid value at unit 1, where X is 1", "$WHERE X-1>0."),
        ("$fit {1/(x-2)}", "at unit 2", "$WHERE X-2/=0."),
        ("$fit {%log(x-1) > 0}", "the first of 3 such units", "$WHERE"),
        ("$where a > 1 $fit %ns(%sqrt(x-2),1)", "at unit 5", "$WHERE (A>1) & X-2>=0."),
        ("$yvar %log(y-2) $fit x", "at unit 1", "$WHERE Y-2>0."),
        ("$fit %log(x) $predict x = 1, 0", "no valid value at new unit 2", ""),
        ("$fit {x = 2}", "cannot assign", "=="),
        ("$fit {2 * %ns(x,2)}", "has no one value", "stands alone"),
        ("$offset %ns(x,2)", "has no one value", ""),
        ("$fit %bs(x,2)", "3 or more", ""),
        ("$fit %ns(x,2.5)", "one whole number", ""),
        ("$fit %ns(x,x)", "the knot 1 more than once", "gives the d.f."),
        ("$fit %ns(n,2)", "more than one value", ""),
        ("$fit %ns(x,2)<2>", "several columns", ""),
        ("$fit %sr(0)", "other numbers at each fit", ""),
        ("$fit %cu(x) $predict x = 1", "counts along the units", ""),
        ("$fit %lgo(x)", "%LGO is not defined", "%LOG"),
        ("$assign z = 1, 2 $fit {x*z}", "unequal lengths", ""),
        ("$weight x > 1 $calc %pw = 1", "stands for the expression", ""),
        ("$random b.%ns(x,2) $fit x", "plain variates", ""),
    ],
)
def test_faults(script, words, hint):
    fault = fault_of(sample("$yvar y"), script)
    assert words in fault.message
    assert hint in fault.hint


@pytest.mark.parametrize("way_out", ["$where x > 1", "$weight x > 1", "$calc y = %if(x > 1, y, gap)"])
def test_an_invalid_value_outside_the_fit_is_no_fault(way_out):
    session = sample("$assign gap = *, *, *, *, *, *, *, *, *, *, *, *")
    assert last(session.run(f"$yvar y $offset %log(x-1) {way_out} $fit a"), "fit").units == 9


def test_pointers_before_a_fit():
    assert sample("$yvar %log(y) $offset 2*x")["%os"] == pytest.approx(2 * sample()["x"])


def test_an_exposure_is_given_in_its_own_units():
    session = sample("$yvar r $error p $offset %log(n) $fit $predict n = 1, 100")
    assert session["%pfv"] == pytest.approx(np.array([1, 100]) * 125 / 240)


class TestEffectiveDoses:
    MODEL = "$yvar r $error b n "

    def doses(self, script):
        return last(sample(self.MODEL).run(script), "derived")

    def test_through_a_function(self):
        table = self.doses("$fit %log(x+1) $ld x 0.5 0.9")
        assert table["estimate"] == pytest.approx(np.expm1([1.173406, 1.856785078]))
        assert table["se"] == pytest.approx(np.exp([1.173406, 1.856785078]) * [0.04599926309, 0.10579310342])
        on_its_scale = self.doses("$fit %log(x+1) $ld %log(x+1) 0.5 0.9")
        assert table["upper"] == pytest.approx(np.expm1(on_its_scale["upper"]))

    def test_a_falling_function(self):
        direct, inverse = self.doses("$fit {1/x} $ld x"), self.doses("$calc u = 1/x $fit u $ld u")
        assert direct["lower"] == pytest.approx(1 / inverse["upper"])

    def test_potency_is_a_ratio_of_doses(self):
        direct, by_hand = (
            last(sample(self.MODEL).run(script), "potency")
            for script in ("$fit a + %log10(x) $ld x", "$calc u = %log(x) $fit a + u $ld (log) u")
        )
        assert direct.rows == [pytest.approx(row) for row in by_hand.rows]

    def test_a_curve_that_is_a_line_has_fiellers_limits(self):
        assert self.doses("$fit %ns(x,1) $ld x").rows[0] == pytest.approx(self.doses("$fit x $ld x").rows[0])

    def test_a_curve_that_turns(self):
        _, results = loaded("$yvar y $fit x + {x*x} $ld x 1", x=[-2, -1, 0, 1, 2], y=[4.1, 0.6, 0.6, 0.6, 4.1])
        assert last(results, "derived")["estimate"] == pytest.approx([-1, 1])
        assert "curved-doses" in codes(results)

    @pytest.mark.parametrize(
        ("script", "words"),
        [("$fit %log(x) $ld (log) x", "a dose already"), ("$fit x<2> $ld x 0.999", "does not reach")],
    )
    def test_faults(self, script, words):
        assert words in fault_of(sample(self.MODEL), script).message


@pytest.mark.parametrize(("axis", "undo"), [("x", lambda x: x), ("%log(x)", np.exp)])
def test_the_curve_of_a_graph_follows_the_source(axis, undo):
    session = sample("$yvar %log(y) $fit x + {x*x}")
    _, curve, points = last(session.run(f"$graph (fit) y {axis}"), "figure").panels[0].series
    assert curve.y == pytest.approx(np.polynomial.polynomial.polyval(undo(curve.x), session["%pe"]))
    assert sorted(points.y) == pytest.approx(sorted(np.log(session["y"])))


@pytest.mark.parametrize(
    ("script", "warns"),
    [
        ("$calc x2 = x*x $fit x + x2 $ld x", True),
        ("$calc x2 = x*x $dump 'd' $restore 'd' $fit x + x2 $graph (fit) r x", True),
        ("$calc u = x - 2 : s1 = u*(u > 0) : s2 = x**3 $fit s1 + s2 $graph (fit) r s1", True),
        ("$calc ax = x*(a==2) $fit a + x + ax $means a", True),
        ("$group band = x intervals *, 3, * $fit band + x $means band", True),
        ("$calc x2 = x*x $fit a + x + x2 $means a", False),
        ("$calc u = y - %mean(x) $fit x + u $ld x", False),
        ("$calc x2 = x*x $assign x2 = y $fit x + x2 $ld x", False),
        ("$fit x + {x*x} $graph (fit) r x", False),
    ],
)
def test_moving_a_vector_without_what_was_calculated_from_it(script, warns):
    assert ("moved-alone" in codes(sample("$yvar r $error b n").run(script))) == warns


def test_the_source_of_a_calculated_vector_can_be_predicted_from_but_not_averaged_at():
    session = sample("$calc u = %log(x) $yvar y $fit u")
    made, given = (last(session.run(f"$predict {values}"), "derived") for values in ("x = 1", "u = 0"))
    assert made["estimate"] == given["estimate"]
    assert codes(session.run("$predict x = 1 u = 2")) == ["differs-from-steps"]
    assert "%LOG(X)" in fault_of(session, "$means x = 5").hint


OPERATORS = st.sampled_from(["+", "-", "*", "/", "**", "==", "<", "&", "?"])
EXPRESSIONS = st.recursive(
    st.sampled_from(["x", "y", "2", "0.5", "1e-7"]),
    lambda inner: st.one_of(
        st.builds("({}) {} ({})".format, inner, OPERATORS, inner),
        st.builds("{}({})".format, st.sampled_from("-/"), inner),
    ),
    max_leaves=6,
)


@given(EXPRESSIONS)
def test_the_standard_text_means_the_same(text):
    session = glimpy.Session()
    session.load({"x": [1.5, 0, -2], "y": [3, 1, 0.25]})
    standard = text_of(parse("expression", text))
    session.run(f"$calc u = {text} : v = {standard}")
    assert np.array_equal(session["u"], session["v"])
    assert text_of(parse("expression", standard)) == standard
