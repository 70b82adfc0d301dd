"""$ACTUAL gives attached data the totals that it gives them in memory, in one pass."""

import pytest
from twins import assert_alike, responses, twins, write_parts

from glimpy.models.after_fit.experience import cells

COUNTS = "$yvar y $error p $offset %log(e)"
MODELS = {
    "poisson": f"$factor kind {COUNTS} $weight w $fit region + x $actual kind {{x>0}} %fv",
    "cases": f"{COUNTS} $weight (cases) n $hold x = 0.3 $fit age + z $actual (exposure=cost) %fv",
    "sampling": "$yvar cost $error g $link l $weight (sampling) w $fit %smooth(x) $actual %fv",
    "hold-out": f"{COUNTS} $where region=='east' $fit x $actual age $where kind>1 $actual region z %fv",
    "zeros": "$yvar catch $error nb $zeros 1 $where kind>1 $fit x $actual %fv $where kind==1 $actual z",
    "categories": "$yvar word $error multinomial $fit x $actual region",
    "survival": "$yvar cost $error weibull dead $fit x $actual %lp",
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return write_parts(responses(400), tmp_path_factory.mktemp("responses"))


@pytest.mark.sweep
@pytest.mark.parametrize("model", MODELS)
def test_the_totals_are_the_same(files, model, monkeypatch):
    monkeypatch.setattr(cells, "MOST_CELLS", 150)
    assert_alike(twins(files), f"{MODELS[model]} $actual region z x", 1e-5)


def test_it_takes_one_pass(files):
    attached, _ = twins(files)
    attached.run(f"$factor kind {COUNTS} $fit region + x")
    traffic = attached.interpreter.cluster.traffic
    before = traffic.passes
    attached.run("$actual region kind z {age/10} %fv")
    assert traffic.passes == before + 1
