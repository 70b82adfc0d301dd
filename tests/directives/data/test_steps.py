"""What the steps of a vector give on new units, and what they refuse."""

import gc
import pickle

import numpy as np
import pytest
from helpers import fault_of, loaded

import glimpy
from glimpy.files.tables.memory import vector_of
from glimpy.models.data.repeating import needs, repeated_on, why_lacking
from glimpy.values.steps import MOST_STEPS, Calculated, Raw, Unrepeatable, in_order, step_of
from glimpy.values.vectors import Step

NAN = np.nan
COLUMNS = {"x": [1, 2, 4, 9], "z": [3, 1, 2, 0], "k": [1, 2, 1, 2], "f": ["north", "south", "west", "north"]}


def steps_after(script, *keys):
    session, _ = loaded(script, **COLUMNS)
    return {key: step_of(key, session.workspace.vector(key)) for key in keys or "Y"}


def repeated(wanted, **columns):
    table = {name.upper(): vector_of(name, values) for name, values in columns.items()}
    repetition = repeated_on(wanted, table, len(next(iter(table.values()))))
    return repetition, [repetition.values(step).tolist() for step in wanted.values()]


def units(units_by_step):
    return {step.name: np.flatnonzero(chosen).tolist() for step, chosen in units_by_step.items()}


@pytest.mark.parametrize(
    ("script", "columns", "expected"),
    [
        ("$calc y = x - %mean(x) : x = 0", {"x": [10, NAN]}, [6, NAN]),
        ("$calc %a = 2 : y = x * %a : %a = 3", {"x": [10]}, [20]),
        ("$assign t = 5, 7 $calc y = t(k) : t(1) = 0", {"k": [2, 1]}, [7, 5]),
        ("$calc x = x * 10 : y = x + 1", {"x": [3]}, [31]),
        ("$calc u = x * 10 : y = u + 1", {"u": [3]}, [4]),
        ("$calc u = x * 10 : y = u + 1 : u = z : y = y + u", {"u": [0], "x": [1], "z": [2]}, [13]),
        ("$macro (local=h) m $calc h = 2 * x : y = h + 1 $endmac $use m", {"h": [0], "x": [3]}, [7]),
        ("$calc y = f == 'west'", {"f": ["west", "centre", None]}, [1, 0, NAN]),
        ("$map y = f values 'north'='A', *='B'", {"f": ["centre", "north", None]}, [2, 1, NAN]),
        ("$factor f ('west','south','north') $map y = f values 1=5, *=6", {"f": ["west", "centre"]}, [5, 6]),
        ("$map y = f values 10, 20, 30", {"f": ["west", "south"]}, [30, 20]),
        ("$variate f $calc y = f", {"f": ["west", "south"]}, [3, 2]),
        ("$factor k ('2','1') $calc y = k == '1'", {"k": [1, 2]}, [1, 0]),
        ("$factor k ('low','high') $calc y = k", {"k": ["high", "low"]}, [2, 1]),
        ("$group y = x", {"x": [4, 5]}, [3, NAN]),
        ("$variate y $calc y = y + x", {"x": [4]}, [4]),
        ("$calc y = 2 * x $keep z > 0 $list l = x,z,k,f,y $sort l l z", {"x": [4]}, [8]),
        ("$calc y = 2 * x $edit 1 1 x 7", {"x": [4]}, [8]),
    ],
)
def test_steps_on_new_units(script, columns, expected):
    wanted = pickle.loads(pickle.dumps(steps_after(script)))
    np.testing.assert_array_equal(repeated(wanted, **columns)[1][0], expected)


def test_the_units_at_which_something_is_amiss_are_told():
    script = "$assign t = 5, 7 $calc a = %log(x) : b = t(k) : c = %missing(f) $group d = x intervals 0, 10"
    repetition, values = repeated(steps_after(script, *"ABCD"), x=[0, 10, NAN], k=[1, 3, NAN], f=["a", "west", None])
    np.testing.assert_array_equal(values, [[0, np.log(10), NAN], [5, NAN, NAN], [NAN, 0, 1], [1, NAN, NAN]])
    assert units(repetition.invalid) == {"A": [0]}
    assert units(repetition.outside) == {"B": [1], "D": [1]}
    assert units(repetition.unseen) == {"F": [0]}


def test_a_level_that_keep_dropped_is_not_taken_for_its_neighbour():
    wanted = steps_after("$map y = f values 'a', 'b', 'c' $keep f /= 'south' ? z > 9", "Y")
    repetition, values = repeated(wanted, f=["west", "south"])
    np.testing.assert_array_equal(values[0], [2, NAN])
    assert units(repetition.outside) == {"Y": [1]}


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("$calc y = %cu(x)", "counts along the units, by %CU"),
        ("$calc y = %gl(2,1)", "by %GL"),
        ("$calc y = x + %sr(0)", "random numbers"),
        ("$calc y = %sum(x * %sr(0)) - %sum(x * %sr(0))", "random numbers"),
        ("$yvar x $fit z $calc y = %fv", "the system vector %FV"),
        ("$sort y x", "was set by $SORT"),
        ("$calc y = x $sort y;x y;x z", "was set by $SORT"),
        ("$calc y = x $edit 1 1 y 5", "$EDIT"),
        ("$calc y = x : y(2) = 0", "by an index"),
        ("$calc y = x(k)", "X, which has a value for each unit"),
        ("$calc u = 1 + (y = x)", "an assignment inside"),
        ("$calc y = %s = %s + x", "earlier units"),
        ("$calc y = 2 * x $stack x = x z by g", "the X that $STACK replaced"),
        ("$calc y = 1 $export 'more.csv' x $append 'more.csv'", "before $APPEND"),
    ],
)
def test_what_cannot_be_repeated_is_named_with_its_reason(script, words):
    wanted = steps_after(f"{script} $calc w = 2 * y", "W")
    (lacking,) = needs(wanted, dict.fromkeys("XZK", False)).lacking
    assert why_lacking(lacking).startswith("Y ") and words in why_lacking(lacking)
    assert repeated(wanted, y=[4])[1] == [[8]]


def test_a_column_does_not_stand_for_another_that_had_its_name():
    wanted = steps_after("$calc y = x $assign x = 5, 6, 7, 8", "X", "Y")
    (lacking,) = needs(wanted, {"X": False}).lacking
    assert "X has had other values since" in why_lacking(lacking, is_name_held=True)
    assert repeated(wanted, x=[1], y=[2])[1] == [[1], [2]]


def test_keep_drops_a_reference_level_that_no_unit_has_any_more():
    _, results = loaded("$factor x (9) $calc x = k $keep z > 0", **COLUMNS)
    assert "X no longer has the level 9; its reference level is now 1" in [result.message for result in results[1:]]


def test_labels_are_refused_for_a_column_of_numbers():
    with pytest.raises(glimpy.Fault, match="X held numbers, and cannot be 'tall'"):
        repeated(steps_after("$calc y = 2 * x"), x=["tall"])


def test_a_loop_follows_its_scalars_and_arguments():
    script = """$list l = x, z $macro add $calc y = y + %1 * %i + l[%i] : %i = %i - 1 $endmac
    $macro plain $calc y = y + %1 * %j : %j = %j + 1 $endmac
    $calc y = 0 : %i = 2 $argument add k $while %i add $use plain x $use plain x $use plain z $use plain -1"""
    assert repeated(steps_after(script), x=[100], z=[10], k=[1000])[1] == [[3110 + 100 + 20 - 3]]


@pytest.mark.parametrize("body", ["x = x + 1", "y = x * x - x : x = 1 + 0 * y + 0 * x"])
def test_a_long_loop_keeps_a_bounded_number_of_steps(body):
    def count():
        gc.collect()
        return sum(issubclass(type(thing), Step) for thing in gc.get_objects())

    before = count()
    session, _ = loaded(f"$macro m $calc {body} : %i = %i - 1 $endmac $calc %i = 1000 $while %i m", **COLUMNS)
    assert count() - before < 5 * MOST_STEPS
    first = in_order([step_of("X", session.workspace.vector("X"))])[0]
    assert isinstance(first, Unrepeatable) and f"more than {MOST_STEPS} steps" in first.reason


def test_the_longest_chain_is_dumped_and_pickled():
    wanted = steps_after("$calc x = x + 1 " * MOST_STEPS + "$dump 'a.dump' $restore 'a.dump'", "X")
    assert [type(step) for step in in_order(wanted.values())] == [Raw, *[Calculated] * MOST_STEPS]
    assert repeated(pickle.loads(pickle.dumps(wanted)), x=[1])[1] == [[1 + MOST_STEPS]]


def test_a_fault_leaves_the_steps_as_they_were():
    session, _ = loaded("$calc y = 2 * x $assign t = 1, 2", **COLUMNS)
    before = session.workspace.vector("Y").step
    fault_of(session, "$calc y = t(x)")
    assert session.workspace.vector("Y").step is before


def test_new_values_under_an_old_label_are_noted():
    _, results = loaded("$label x 'Age (years)' $calc y = x : x = x / 10", **COLUMNS)
    assert [result.message for result in results if result.kind == "note"] == [
        "X keeps its label 'Age (years)'; $LABEL changes it"
    ]
