"""Every kind of model predicts alike by $PREDICT, as a Python object, pickled, as JSON and as SQL."""

import pickle
from pathlib import Path

import numpy as np
import pandas
import pytest
from databases import check_sql
from helpers import sample

import glimpy
from glimpy.models.fit import choosing

pytestmark = pytest.mark.filterwarnings("ignore::glimpy.GlimWarning")
# Each structure is tried under one response of each sort, since all the responses share that code.
EXAMPLES = {
    name: example
    for name, example in choosing.all_examples().items()
    if "," not in name or name.partition(",")[0] in ("glm", "smooth", "penalised", "cox", "ordinal", "excess zeros")
}
# An OWN link cannot predict, and the sample is too small for the others.
for left_out in ("own", "ordinal, random", "ordinal, smooth and random", "ordinal, eliminated"):
    del EXAMPLES[left_out]
EXAMPLES |= {
    "several factors": "$factor a 900 b 800 $eliminate a + b $error p $fit x",
    "robust": "$error p $covariance robust $fit a + x",
    "robust smooth": "$error p $covariance robust $fit a + %smooth(x,4)",
    "robust cox": "$error cox y < 19 $covariance robust $fit a + x",
    "stratified cox": "$error cox y < 19 $eliminate a $fit x",
    "absorbed": "$error p $eliminate b $fit a + x",
    "held": "$error p $hold b = 0, 0.1, -0.2, 1 $hold x = 0.3 $offset %log(n) $fit a",
    "aliased": "$calc w = (a /= 2 ? b /= 3) $weight w $error p $fit a*b + x",
    "separated": "$calc y = y * (b /= 3) $error p $fit b + x",
    "separated zeros": "$calc y = y * (b /= 3) * (r > 1) $error p $zeros 1 $fit b + x",
    "separated cox": "$error cox b /= 3 $fit b + x",
    "aliased weibull": "$calc w = (a /= 2 ? b /= 3) $weight w $error weibull $fit a*b",
    "hurdle": "$calc y = y * (r > 2) * (1 + 3*(x==2)) $error nb $zeros (hurdle) x $fit a + x",
    "lognormal": "$error lognormal $dispersion a $fit a + x",
}
FIGURES = ("estimate", "se", "lower", "upper")


def raw_table():
    return pandas.DataFrame(sample().to_dict()).rename(columns=str.lower)


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_route_gives_the_same_predictions(name):
    session, new = glimpy.Session(), raw_table()
    session.load(new)
    session.run(f"$factor a 3 b 4 $yvar y {EXAMPLES[name]}")
    new = new.assign(x=new.x * 1.1 - 0.2)
    new.to_csv("new.csv", index=False)
    expected = session.run("$predict (raw) 'new.csv'")["derived"]
    session.run("$export (model) 'm.json' $predict (raw into='scores.parquet') 'new.csv'")
    model = session.model()
    routes = [own.predict_with_limits(new) for own in (model, pickle.loads(pickle.dumps(model)), model.load("m.json"))]
    has_errors = model.fitted_.uncertainty is not None
    assert has_errors != (name.startswith("several factors") or "penalised" in name)
    for figure in FIGURES:
        np.testing.assert_allclose(pandas.read_parquet("scores.parquet")[figure], expected[figure], rtol=1e-12)
        for found in routes:
            wanted = expected[figure] if has_errors or figure == "estimate" else np.nan
            np.testing.assert_allclose(found[figure], wanted, rtol=1e-9)
    assert np.isfinite(expected["estimate"]).any()
    if "cox" in EXAMPLES[name]:
        with pytest.raises(glimpy.Fault, match="baseline hazard"):
            session.run("$export (model) 'm.sql'")
        return
    session.run("$export (model) 'm.sql'")
    check_sql(Path("m.sql").read_text(), new, expected["estimate"])
