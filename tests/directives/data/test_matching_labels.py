"""Wherever two factors meet, or a factor and numbers. The expected values are group means, or comparisons of text."""

import itertools
from pathlib import Path

import numpy as np
import pandas
import pytest
from helpers import TESTS, codes, fault_of, last, loaded, sample, shown

import glimpy

DOUBT = "label-or-number"
MEANS = [1.5, 10.5, 100.5]


def listing(labels):
    return "(" + ",".join(f"'{label}'" for label in labels) + ")"


def fitted(labels, script=""):
    """The levels have `MEANS`, in the order of their labels."""
    start = f"$factor 6 g {listing(labels)} $assign g = {listing(np.repeat(labels, 2))[1:-1]} $yvar y $fit g"
    session, _ = loaded(start, y=[1, 2, 10, 11, 100, 101])
    return session, session.run(script)


def labels(session, name):
    return list(session.to_dict(name)[name.upper()])


def test_the_reported_prediction():
    session = glimpy.Session()
    results = session.run((TESTS / "models" / "reported" / "predict_by_label.glim").read_text())
    assert session["%pfv"] == pytest.approx([10.5, 100.5])
    assert list(last(results, "derived")["G"]) == ["b", "c"]


@pytest.mark.parametrize("names", [["a", "b", "c"], ["10", "20", "5"], ["2", "3", "1"], ["0", "1", "2+"]])
@pytest.mark.parametrize("route", ["g=new_g", "g=new_g(1),new_g(2)", "(grid) g=new_g", "'new.csv'", "'new.parquet'"])
def test_a_second_table_is_scored_by_label(names, route):
    session, _ = fitted(names)
    session.load({"g": [names[2], names[1]]}, prefix="new_")
    loaded("$export 'new.csv' g $export 'new.parquet' g", g=[names[2], names[1]])
    assert codes(session.run(f"$predict {route}")) == []
    assert session["%pfv"] == pytest.approx([100.5, 10.5])


@pytest.mark.parametrize("route", ["g=new_g", "g='a',new_g", "'new.csv'", "g='zed'"])
def test_a_label_that_the_fit_never_saw_is_named(route):
    session, _ = fitted(["a", "b", "c"])
    session.load({"g": ["b", "zed"]}, prefix="new_")
    Path("new.csv").write_text("g\nb\nzed\n")
    assert "'zed'" in fault_of(session, f"$predict {route}").message


def test_an_empty_level_and_a_missing_label_are_no_obstacle():
    session, _ = fitted(["a", "b", "c"], "$assign h = 3, *, 1 $factor h ('c','zed','a') $predict g = h, 'b', 3")
    assert session["%pfv"] == pytest.approx([1.5, np.nan, 100.5, 10.5, 100.5], nan_ok=True)


@pytest.mark.parametrize(
    ("names", "numbers", "places", "is_doubted"),
    [
        ("a b c", "3,1", [2, 0], False),
        ("1 2 3", "3,1", [2, 0], False),
        ("10 20 5", "5,10", [2, 0], False),
        ("10 20 5", "3,1", [2, 0], True),
        ("2 3 4", "2,4", [0, 2], False),
        ("2 3 4", "1,2", [0, 1], True),
        ("2 3 4", "2", [1], True),
    ],
)
def test_a_number_is_whichever_it_can_be(names, numbers, places, is_doubted):
    for script in (f"$predict g={numbers}", f"$assign h={numbers} $predict g=h"):
        session, results = fitted(names.split(), script)
        assert session["%pfv"] == pytest.approx(np.take(MEANS, places))
        assert codes(results) == [DOUBT] * is_doubted


def test_a_place_in_a_sorted_list_gives_way_to_a_label():
    session, results = loaded("$yvar y $fit g $predict g=2 $calc z = g==2", g=list("2233"), y=[1, 2, 10, 11])
    assert (session["%pfv"][0], list(session["z"])) == (pytest.approx(1.5), [1, 1, 0, 0])
    assert codes(results) == [DOUBT] * 2


@pytest.mark.parametrize("declared", ["$factor g", ""])
def test_labels_for_a_vector_of_numbers(declared):
    session, _ = loaded(f"{declared} $yvar y $fit g", g=np.repeat([5, 10, 20], 2), y=[1, 2, 10, 11, 100, 101])
    session.load({"g": ["20", "5"], "h": ["x", "5"]}, prefix="new_")
    session.run("$predict g=new_g")
    line = np.polyval(np.polyfit(session["g"], session["y"], 1), [20, 5])
    assert session["%pfv"] == pytest.approx([100.5, 1.5] if declared else line)
    assert "'x'" in fault_of(session, "$predict g=new_h").message


@pytest.mark.parametrize("change", ["$factor g ('c','a','b')", "$import 'again.csv'", "$append 'more.csv'"])
def test_a_stored_fit_keeps_its_own_labels(change):
    Path("again.csv").write_text("g,y\nc,1\nb,2\nc,3\nb,4\nb,5\nc,6\n")
    Path("more.csv").write_text("g,y\nb,1\n")
    session, _ = fitted(["a", "b", "c"], f"$store m {change} $dump 'd' $end $restore 'd' $recall m $predict g=g")
    assert session["%pfv"] == pytest.approx([MEANS["abc".index(label)] for label in labels(session, "g")])
    assert codes(session.run("$predict g=1")) == [DOUBT] * ("more" not in change)


@pytest.mark.parametrize("copy", ["$calc h = new", "$assign h = new, new"])
def test_level_numbers_copied_from_another_factor_are_doubted(copy):
    assert codes(fitted(["a", "b", "c"], f"$assign new=1,2 $factor new ('b','c') {copy} $predict g=h")[1]) == [DOUBT]


@pytest.mark.parametrize(
    "model",
    [
        "$yvar y $random r $fit g",
        "$yvar y $eliminate g $fit x",
        "$yvar y $fit {g=='c'} + {g==r}",
        "$yvar y $fit %symm(g,r)",
        "$yvar y $parameter p=1 q=1 $nlfit p + q*(g==r)",
        "$yvar y $error cox $eliminate g $fit x",
        "$yvar k $error multinomial $fit g",
        "$yvar k $error ordinal $fit g + x",
        "$yvar s $error b $fit g + x",
    ],
)
def test_the_coding_of_new_units_changes_nothing(model):
    random, size = np.random.default_rng(3), 90
    sets = {"g": "abc", "r": "bcde", "k": ["10", "20", "5"], "s": ["no", "yes"]}
    table = {name: random.choice(list(own), size) for name, own in sets.items()} | {"x": random.normal(size=size)}
    table["y"] = 5 + random.exponential(size=size) + (table["r"] == "c") + (table["g"] == "b")
    session, _ = loaded(f"{model} $export 'same.csv' g r k s x y", **table)
    other = {name: pandas.Categorical(table[name], ["zed", *own[::-1]]) for name, own in sets.items()}
    session.load(other, prefix="new_")
    loaded("$export 'other.parquet' g r k s x y", **table | other)
    names = [name for group in session.workspace.last_fit().predictor.inputs() for name in group]
    routes = [" ".join(f"{name}={prefix * (name != 'X')}{name}" for name in names) for prefix in ("", "new_")]
    found = [last(session.run(f"$predict {route}"), "derived")["estimate"] for route in (*routes, "'other.parquet'")]
    np.testing.assert_allclose(found[1:], [found[0]] * 2)
    same, turned = (last(session.run(f"$validate '{file}'"), "validation") for file in ("same.csv", "other.parquet"))
    assert same.rows[0] == pytest.approx(turned.rows[0], nan_ok=True)


# Calculations

SETS = [("abc", "bcd"), ("abc", "cba"), (["10", "20", "5"], ["5", "10"]), (["1", "2", "3"], ["2", "3"])]


def crossed(first, second):
    """Every pair of labels."""
    g, h = map(np.array, zip(*itertools.product(first, second)))
    columns = {"g": pandas.Categorical(g, list(first), True), "h": pandas.Categorical(h, list(second), True)}
    return loaded("$calc i = %cu(1) : y = i**2 : z = 0", **columns)[0], g, h


@pytest.mark.parametrize(("first", "second"), SETS)
@pytest.mark.parametrize(
    "test", ["g==h", "%eq(h,g)", "1-(g/=h)", "g(i)==h(i)", "g==h(i)", "%if(i>2,g,g)==h", "g==h==1", "h==%if(1,g,0)"]
)
def test_two_factors_are_equal_where_their_labels_are(first, second, test):
    session, g, h = crossed(first, second)
    session.run(f"$calc z = {test} : %s = 0 : w = 0*(%s = %s*1) + ({test}) $yvar y $fit {{{test}}}")
    assert list(session["z"]) == list(session["w"]) == list(g == h)
    means = [session["y"][(g == h) == truth].mean() for truth in (False, True)]
    assert session["%pe"] == pytest.approx([means[0], means[1] - means[0]])
    session.run(f"$where {test} $tabulate the y mean into %m $keep {test}")
    assert (session["%m"], labels(session, "g")) == (pytest.approx(means[1]), list(g[g == h]))


@pytest.mark.parametrize("script", ["$calc g(i)<h", "$where %if(i>2,g,h)==g", "$yvar y $fit {%if(i>2,g,h)}"])
def test_numbers_that_stand_for_different_labels_are_not_mixed(script):
    assert "different labels" in fault_of(crossed("abc", "bcd")[0], script).message


@pytest.mark.parametrize("script", ["$calc z = g-h", "$calc %cor(g,h)", "$yvar y $fit {%abs(g-h)}"])
def test_arithmetic_on_unlike_factors_is_doubted(script):
    assert codes(crossed("abc", "bcd")[0].run(script)) == [DOUBT]
    assert codes(crossed("abc", "abc")[0].run(script)) == []


@pytest.mark.parametrize(
    ("names", "test", "expected", "is_doubted"),
    [
        ("10 20 5", "g==20", [0, 1, 0], False),
        ("10 20 5", "%k==g", [0, 0, 1], False),
        ("10 20 5", "g==3", [0, 0, 1], True),
        ("10 20 5", "g==x", [1, 0, 1], False),
        ("10 20 5", "g==f", [1, 0, 1], False),
        ("10 20 5", "g==i", [1, 1, 1], True),
        ("10 20 5", "g==i+1", [0, 0, 0], True),
        ("10 20 5", "g==%max(g)", [0, 0, 1], False),
        ("10 20 5", "g<20", [1, 0, 0], True),
        ("5 10 20", "g<15", [1, 1, 0], False),
        ("5 10 20", "10<=g", [0, 1, 1], False),
        ("5 10 20", "g<=2", [1, 1, 0], True),
        ("-1 0 1", "g==-1", [1, 0, 0], False),
        ("2 3 4", "g==2", [0, 1, 0], True),
        ("2 3 4", "g=='2'", [1, 0, 0], False),
        ("a b c", "g==2", [0, 1, 0], False),
    ],
)
def test_a_factor_compared_with_numbers(names, test, expected, is_doubted):
    start = f"$factor g {listing(names.split())} f $calc %k = 5 : %s = 0 $yvar x"
    session, _ = loaded(start, g=[1, 2, 3], i=[1, 2, 3], x=[10, 7, 5], f=[10, 7, 5])
    for script in (f"$calc z = {test}", f"$calc z = 0*(%s = %s*1) + ({test})", f"$fit {{{test}}} $calc z = {test}"):
        assert (DOUBT in codes(session.run(script))) == is_doubted
        assert list(session["z"]) == expected
    assert (DOUBT in codes(session.run(f"$fit {{{test}}}"))) == is_doubted


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("$calc g(1) = h(1)", "c b c"),
        ("$calc g(i) = %if(h=='d', g, h)", "c b b"),
        ("$calc g = %if(i==1, h, %if(i==2, 'a', g))", "c a c"),
        ("$calc g = h", "c d b"),
        ("$calc g(2) = 'c'", "a c c"),
        ("$assign g = h(3), 'a', 3", "b a c"),
        ("$edit 2 g h(1)", "a c c"),
        ("$edit 1 2 g i 'c' 7 'a' 8", "c a c"),
        ("$map g = i values h(1), h(3), h(1)", "c b c"),
        ("$sort g h i", "c d b"),
        ("$pick g h i", "c d b"),
        ("$factor 6 u ('d','c','b','a') $assign u = g, h $pick g u u", "a b c c d b"),
        ("$factor u ('10','20','5') $assign u = 5, 10 $edit 2 u 20 $calc u(1) = 10 $pick g u u", "10 20"),
        ("$factor u ('10','20','5') $data u $read 5 5 20 $pick g u u", "5 5 20"),
        ("$factor u ('0','1','2') $data u $read 1 3 2 $pick g u u", "0 2 1"),
    ],
)
def test_what_is_stored_keeps_its_label(script, expected):
    session, results = loaded(
        f"$factor g ('a','b','c') h ('b','c','d') {script}", g=[1, 2, 3], h=[2, 3, 1], i=[1, 2, 3]
    )
    assert (labels(session, "g"), codes(results)) == (expected.split(), [])


@pytest.mark.parametrize(
    "script", ["$calc g(2)=h(2)", "$calc g(i)=%if(i>1,h,g)", "$assign g=h", "$edit g h", "$calc u=g=h"]
)
def test_a_label_with_no_place_is_named(script):
    session, _ = loaded("$factor g ('a','b','c') h ('b','c','d')", g=[1, 2, 3], h=[2, 3, 1], i=[1, 2, 3])
    assert "G has no level 'd'" in fault_of(session, script).message
    assert labels(session, "g") == list("abc")


@pytest.mark.parametrize(
    "script",
    [
        "$factor g ('2','3','1')",
        "$assign u = 2 $factor u ('2','3')",
        "$factor g ('2','3','4') (2)",
        "$factor g ('2','3','4') $edit 1 g 3",
        "$factor g ('2','3','4') $calc g(1) = 3",
        "$factor g ('5','10','20') $group u = g intervals 0,10,*",
    ],
)
def test_a_number_that_could_be_either_is_told(script):
    assert codes(loaded(script, g=[1, 2, 3])[1]) == [DOUBT]


@pytest.mark.parametrize("table", ["$tabulate the y total for g into t", "$variate 3 t $calc t(g) = t(g) + y"])
@pytest.mark.parametrize("use", ["$calc z = t(@)", "$map z = @ values t", "$correlate g y @"])
def test_a_table_read_by_another_factor_is_doubted(table, use):
    session, _, _ = crossed("abc", "cba")
    assert [codes(session.run(f"{table} {use.replace('@', name)}")) for name in "hg"] == [[DOUBT], []]


def test_a_factor_can_become_the_numbers_of_its_labels():
    for script in ("$calc g = v(g)", "$map g = g values v", "$map x = g values v $calc g = x"):
        session, _ = fitted(["10", "20", "5"], f"$assign v = 10, 20, 5 {script} $variate g")
        assert list(session["g"]) == [10, 10, 20, 20, 5, 5]


def test_labels_that_were_given_after_the_fit():
    script = "$factor g 3 $yvar y $fit g $factor g ('a','b','c') $assign h = 1 $factor h ('c','b') $predict g = h, 'b'"
    assert loaded(script, g=[1, 2, 3], y=MEANS)[0]["%pfv"] == pytest.approx([100.5, 10.5])


@pytest.mark.parametrize(
    ("base", "label", "is_doubted"), [("2", "2", True), ("4", "4", False), ("1", "2", True), ("h(1)", "4", False)]
)
def test_the_base_of_an_effect(base, label, is_doubted):
    session, results = fitted(["2", "3", "4"], f"$assign h=1 $factor h ('4','9') $effects (base='g={base}')")
    assert codes(results) == [DOUBT] * is_doubted
    assert shown(results[is_doubted:]) == shown(session.run(f"$effects (base='g=''{label}'' ')"))


def test_a_reference_level_that_can_only_be_a_label():
    assert "G(5)" not in shown(fitted(["10", "20", "5"], "$factor g (5) $fit g $display e")[1])


def test_parameters_whose_labels_differ_only_in_case():
    session, _ = fitted(["a", "b", "B"])
    found = [session.run(f"$estimate %pe('{name}')")[-1]["estimate"][0] for name in ("G(b)", "g(b)", "g(B)")]
    assert found == pytest.approx([9, 9, 99])


def test_attached_factors():
    Path("t.csv").write_text("g,h,k,y\na,b,5,1\nb,b,10,2\nc,c,20,4\nc,b,10,8\n")
    session = glimpy.Session()
    session.run("$attach (text='k') 't.csv' $calc %a = %sum(y*(g==h)) : %b = %sum(y*(k==10)) : %c = %sum(y*(k>7))")
    assert [session[name] for name in ("%a", "%b", "%c")] == [6, 10, 14]
    session.load({"g": ["c", "b"]}, prefix="new_")
    session.run("$yvar y $fit g $predict g=new_g")
    assert session["%pfv"] == pytest.approx([6, 2])
    session.run("$calc k = 20 : g = 'b' : %a = %sum(k=='20') + %sum(g=='b')")
    assert session["%a"] == 8


@pytest.mark.parametrize("model", ["$yvar y $random f", "$yvar f $error multinomial"])
def test_fits_are_compared_across_a_new_order_of_labels(model):
    def comparison(change):
        start = f"$calc f = b $factor f ('p','q','r','s') {model} $fit $store m1 {change} $fit r $store m2"
        return sample(start).run("$compare m1 m2")

    same, turned = comparison(""), comparison("$factor f ('s','q','p','r')")
    assert last(turned, "comparison")["p"][1] == pytest.approx(last(same, "comparison")["p"][1], rel=1e-4)
    assert codes(turned) == codes(same)
