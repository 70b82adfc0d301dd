"""--glim, and the system names that old programs read and assign."""

import numpy as np
import pytest
from helpers import codes, command, fault_of, last, records, sample, shown, squeezed

import glimpy
from glimpy import resources
from glimpy.interpreter.manual import library

WEIGHTED = "$calc w = b - 1 $yvar r $error b n $weight w $fit a + x "
POISSON = """$macro m1 $calc %fv = %exp(%lp) $endmac $macro m2 $calc %dr = 1/%fv $endmac
$macro m3 $calc %va = %fv $endmac $macro m4 $use m5 $endmac
$macro m5 $calc %di = 2*(y*%log(y/%fv) + %fv - y) $endmac
$own m1 m2 m3 m4 $calc %lp = %log(y + 1) $yvar y """


def printed(session, script):
    return squeezed(shown(session.run(script)))


@pytest.mark.parametrize(("glim", "length"), [("3.77", 4), (3.77, 4), ("4", 8), (4, 8), (4.0, 8)])
def test_a_release_has_its_stopping_rule_and_name_length(glim, length):
    session = sample("$calc abcdefghij = x $yvar y $error p $fit abcdefghij", glim=glim)
    assert last(session.run("$display e"), "estimates")["parameter"][1] == "ABCDEFGHIJ"[:length]
    assert session["%cc"] == 0.0001


def test_the_flag():
    script = "$input %plc sample $calc length = x $yvar y $fit length $display e"
    assert "d.f. = 10" in command("--glim", "3.77", "-c", script).stdout
    fit, estimates = records(command("--glim", "3.77", "--name-length", "5", "--json", "-c", script).stdout)
    assert "df_name" not in fit
    assert estimates["rows"][1]["parameter"] == "LENGT"
    assert command("--glim", "5").returncode == 2
    with pytest.raises(glimpy.Fault, match=r"3\.77 or 4"):
        glimpy.Session(glim=3)


@pytest.mark.parametrize(
    ("glim", "df", "scale"),
    [(None, "residual df", "parameter"), (4, "residual df", "parameter"), (3.77, "d.f.", "parameter taken as")],
)
@pytest.mark.parametrize("letter", "EAUVP")
def test_wording(glim, df, scale, letter):
    words = printed(sample(glim=glim), f"$yvar y $error p $fit x $display {letter}")
    assert f"{df} = 10" in words
    assert f"scale {scale} 1.000" in words


@pytest.mark.parametrize("model", ["$yvar y $error p", POISSON])
@pytest.mark.parametrize(("limit", "every"), [(9, 1), (9, 2), (2, 1)])
def test_each_cycle_is_printed_once(model, limit, every):
    results = sample(model, glim=3.77).run(f"$cycle {limit} {every} $fit x")
    cycles = last(results, "fit").cycles
    numbers = [int(line.split()[-1]) for line in shown(results).splitlines() if "at cycle" in line]
    assert numbers == [*range(every, cycles, every), cycles]


def test_the_model_in_glims_layout():
    assert printed(sample(WEIGHTED, glim=3.77), "$display m") == (
        "Current model: number of units is 12 y-variate R weight W offset * probability distribution is BINOMIAL "
        "with binomial denominator N link function is LOGIT scale parameter is 1.000 terms = 1 + A + X"
    )
    assert (
        "defined via the macros M1, M2, M3 and M4 scale parameter is to be estimated by the mean deviance"
        in printed(sample(POISSON, glim=3.77), "$display m")
    )
    assert printed(sample("$yvar y $terms a + x - 1", glim=3.77), "$display m").endswith("terms = A + X")


@pytest.mark.parametrize("glim", [None, 3.77, 4])
def test_iterative_weights(glim):
    session = sample(WEIGHTED, glim=glim)
    binomial_variances = session["%fv"] * (1 - session["%fv"] / 20)
    np.testing.assert_allclose(session["%wt"], binomial_variances * (1 if glim else session["w"]))
    assert codes(session.run("$calc h = %pw * %wt * %vl")) == ([] if glim else ["weights-twice"])


@pytest.mark.parametrize(
    "expression",
    ["%wt*x*%pw", "1 - %pw*(%wt*%vl)", "%sum(%pw/x*%wt)", "%cu(-%pw*%wt)", "%sqrt(%pw)*%sqrt(%wt)", "w*%wt",
     "%pw*(%wt*x + %wt)", "%pw(2)*%wt(2)", "%pw*%if(x > 1, %wt, 0)", "%1*%2", "x/%pw**2/%wt"],
)  # fmt: skip
def test_weights_counted_twice(expression):
    script = f"$macro m $calc h = {expression} $endmac $use m %pw %wt"
    assert codes(sample(WEIGHTED + "$calc w = b $fit .").run(script)) == ["weights-twice"]
    assert "weights-twice" not in codes(sample(WEIGHTED + "$calc w = b > 1 $fit .").run(script))


@pytest.mark.parametrize("expression", ["%wt*%vl", "%pw*(1 - %wt*%vl)", "%wt/%pw", "%pw + %wt", "%pw*(%wt > 0)"])
def test_weights_counted_once(expression):
    assert not codes(sample(WEIGHTED + "$calc w = b $fit .").run(f"$calc h = {expression}"))


@pytest.mark.parametrize("glim", [None, 4])
def test_pointers_follow_the_statement_only_in_glim(glim):
    session = sample(WEIGHTED + "$yvar y $weight b $offset x $error b y $link p", glim=glim)
    for pointer, fitted, stated in (("%yv", "r", "y"), ("%pw", "w", "b"), ("%bd", "n", "y")):
        np.testing.assert_array_equal(session[pointer], session[stated if glim else fitted])
    assert (session["%os"].any(), session["%lin"]) == ((True, 4) if glim else (False, 3))


def test_a_pointer_can_be_named_in_the_statement():
    session = sample(WEIGHTED + "$weight %pw $yvar %yv $error b %bd", glim=4)
    assert last(session.run("$fit ."), "fit").change == 0


@pytest.mark.parametrize("glim", [None, 4])
@pytest.mark.parametrize(("pointer", "name"), [("%pw", "w"), ("%yv", "r"), ("%bd", "n")])
@pytest.mark.parametrize(
    "change",
    ["$calc @(2) = 7", "$calc u = @ = 2*@", "$calc @(a) = @(a) + 1", "$edit 3 @ 9", "$assign @ = @, 4", "$sort @",
     "$macro m $calc %1(1) = %1(2) $endmac $use m @"],
)  # fmt: skip
def test_assigning_a_pointer_changes_its_vector(glim, pointer, name, change):
    start = f"{WEIGHTED} $calc {name} = {name} + x "
    session, direct = sample(start + change.replace("@", pointer), glim=glim), sample(start + change.replace("@", name))
    np.testing.assert_array_equal([session[name], session[pointer]], [direct[name]] * 2)


def test_an_assigned_pointer_is_the_fits_again_after_the_next():
    session = sample(WEIGHTED + "$calc %pw(2) = 5 $dump 'd' $end $restore 'd'")
    assert session["%pw"][1] == 5
    session.run("$fit . $calc w(2) = 6")
    assert session["%pw"][1] == 5


def test_a_pointer_to_nothing_cannot_be_assigned():
    assert "$OFFSET" in fault_of(sample(WEIGHTED), "$calc %os = 1").hint


def test_denominators_under_own():
    own = f"$yvar r $error b n $fit x {POISSON} $own m1 m2 m3 m4 "
    session = sample(own + "$calc n(1) = 0 $fit x", glim=3.77)
    np.testing.assert_array_equal(session["%bd"], session["n"])
    assert session["%df"] == 10
    assert "%BD" in fault_of(session, f"$error p {POISSON} $look %bd").message
    assert codes(sample(own).run("$calc u = %bd")) == ["own-totals"]


@pytest.mark.parametrize("run", ["$fit x", "$use m1 $use m4"])
def test_an_own_macro_is_not_told_to_weight_out_zero_counts(run):
    session = sample(f"$calc y(1) = 0 {POISSON}")
    assert "$WEIGHT" not in last(session.run(run), "warning").message
    assert "$WEIGHT" in last(session.run("$calc u = %log(y)"), "warning").message


@pytest.mark.parametrize(
    ("script", "names", "values"),
    [
        ("", "%err %lin %yvf %pwf %osf %bdf %cyc %cc", "1 1 0 0 0 0 0 0"),
        ("$yvar r $error b n $link c $weight x $offset x", "%err %lin %yvf %pwf %osf %bdf", "3 5 1 1 1 1"),
        ("$error nb $link e 2", "%err %lin", "6 8"),
        (POISSON, "%err %lin", "9 0"),
        ("", "%pag %ech %war %bri %ver %tra %cic %prt", "0 0 1 0 0 0 5 0"),
        ("$page $warn $brief $verify on $transcript 't' $cycle 9 3", "%pag %war %bri %ver %tra %prt", "1 0 1 1 1 3"),
        ("$page on $page off $output 6 120 60", "%pag %col %coh", "0 120 60"),
        ("$output 'f' $print '$calc %a = %cic' $output 6 $open 'f' = 7 $input 7", "%a %cic", "7 5"),
    ],
)
def test_what_is_stated_and_set(script, names, values):
    session = sample(script)
    assert [session[name] for name in names.split()] == list(map(float, values.split()))


def test_a_directives_help_is_not_taken_by_its_scalar():
    assert printed(sample(), "$help ech").startswith("$ECHO")


@pytest.mark.sweep
@pytest.mark.parametrize("name", [name for name in resources.scripts("macros") if name != "sample"])
def test_the_library_means_the_same_in_glim(name):
    script = f"$calc mass = 2*(%cu(1) /= 2) $weight mass {library()[name.upper()].example}"
    found = []
    for options in ({"classic": True, "name_length": 4}, {"glim": 3.77}):
        results = sample(**options).run(script)
        assert not codes(results)
        found.append([shown([result]) for result in results if result.kind in ("text", "plot", "values")])
        found.append([result.deviance for result in results if result.kind == "fit"])
    assert found[:2] == found[2:]


@pytest.mark.parametrize(("fitted", "stated"), ["cg", "pc"])
def test_ld50_refuses_a_link_stated_since_the_fit(fitted, stated):
    session = sample(f"$input %plc ld50 $yvar r $error b n $link {fitted} $fit x $use ld50 $link {stated}", glim=4)
    assert "link has changed" in fault_of(session, "$use ld50").message


@pytest.mark.parametrize(
    ("glim", "name", "last_member"),
    [(None, "v", "V[10]"), (4, "v", "V10"), (3.77, "v", "V10"), (3.77, "abc", "ABC[10]")],
)
def test_the_members_of_a_counted_list(glim, name, last_member):
    assert sample(f"$list 10 {name}", glim=glim)[name][-1] == last_member
