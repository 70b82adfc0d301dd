import json
import os
import zipfile
from pathlib import Path

import numpy as np
import pytest
from helpers import TESTS, fault_of, sample, shown

import glimpy
from glimpy.files.dumps import layout, migrations
from glimpy.models.fit import choosing

FITS = {
    "plain": "$yvar y $error p $calc w=x<4 $weight w $contrast a sum $fit a+x<2> $covariance cluster b",
    "infinite": "$calc y=y*(a<3) $yvar y $error p $eliminate b $fit a",
    "survey": "$yvar y $error p $weight r $survey (strata=a population=9 lonely=adjust) b $where x > 1 $fit x",
    "own": "$input %plc geometric $yvar y $use geometric $fit x",
    "quasi": "$calc %p=1.5 $yvar y $error quasi %fv**%p $fit x",
    "negative binomial": "$yvar y $error nb $fit a",
    "firth": "$yvar r $error b n $method firth $fit a+x",
    "classic": "$calc y=y*(a<3) $yvar y $error p $cycle 10 0 0.0001 $fit a",
    "mixed": "$yvar y $random b $dispersion x $fit x",
    "hierarchical": "$yvar y $error p $random b gamma $fit x",
    "correlated": "$yvar y $random (correlated) a + a.x $fit $fit x",
    "bounded": "$yvar y $parameter p=4 q=0.1<=0.2 $nlfit p*%exp(q*x)",
    "penalised": "$yvar y $error p $penalty (free='x' grouped folds=b steps=6) net 0.5 $fit a+x",
    "penalised cox": "$yvar y $error cox y < 15 $penalty (folds=3 steps=6) lasso $fit a+x",
    "serial": "$yvar y $random b $serial (time=x ml) a ar1 $fit x",
    "gee": "$yvar y $gee (time=x) a ar1 $fit x",
    "nonlinear mixed": "$yvar y $parameter p=4 q=0.3 $random (in=p) a $random (in=q) b $nlfit p*%exp(q*x)",
    "nonlinear": "$yvar y $parameter p=4 q=0.3 $nlfit p*%exp(q*x)",
    "expressions": "$yvar %log(y) $where r > 2 $fit %versus(a,b) $store pairs $fit %ns(x,2) + {x * (a==2) - %mean(x)}",
    "multiplicative": "$yvar y $error p $fit a + b + %mult(a,b)",
    "multinomial": "$yvar a $weight y $error multinomial $fit x",
    "ordinal": "$yvar a $weight y $error (nominal='x') ordinal $dispersion r $fit b",
    "cox": "$yvar y $error (entry='x/4' ties=breslow) cox y < 15 $eliminate a $fit x $covariance cluster b",
    "fine gray": "$yvar y $error (compete='y >= 15') cox y < 12 $eliminate a $fit x",
    "accelerated": "$yvar y $error weibull a > 1 $fit a + x",
    "conditional": "$yvar r $error b n $eliminate (conditional) a $fit x",
    "excess zeros": "$yvar y * (b > 1) $error nb $zeros (hurdle) x $fit x",
    "beta": "$yvar y / 25 $error beta $dispersion x $fit x",
    "beta binomial": "$yvar y $error betabinomial n $fit x",
    "own likelihood": "$yvar y $parameter sd=1<=1.5 $error likelihood -((%yv-%fv)/sd)**2/r-%log(sd) $link l $fit x",
    "tweedie": "$yvar %exp(y/4) * (y > 3) $error tweedie $fit x",
    "smooth": "$yvar y $error p $eliminate a $fit %rising(x,4) + %cyclic(r,5,4)",
    "smooth mixed": "$yvar y $random b $fit %tensor(x,r,3)",
    "smooth cox": "$yvar y $error cox $fit a + %smooth(r,4)",
    "smooth ordinal": "$yvar a $weight y $error ordinal $fit %smooth(r,3)",
    "several factors": "$factor a 900 b 800 $yvar y * (a > 1) $error p $eliminate a + b $fit x $covariance cluster x r",
    "several factors tweedie": "$factor a 900 b 800 $yvar y + x/7 $error tweedie $scale 0.1 $eliminate a + b $fit x",
    "exponential family": "$yvar y * (1 + 3*(x == 2)) $error nb $dispersion 1 $fit x",
    "random zeros": "$yvar y * (x > 1) $error p $zeros (hurdle) 1 $random (correlated) b + b.x $random (in=zeros) a "
    "$fit x",
    "smooth random beta": "$yvar y / 25 $error beta $random b $fit %smooth(x,4)",
    "penalised ordinal": "$yvar 1 + (y > 6) + (y > 12) $error ordinal $penalty (folds=3 steps=6) ridge $fit a + x",
    "cases": "$yvar y $weight (cases) r $fit x",
    "censored": "$yvar y $error nb $censor (at) * n - 6 $truncate 1 $fit x",
    "censored times": "$error weibull $censor y - 1, y + x $fit x",
    "mass points": "$yvar y + 12*(b == 2) $error p $random (masses=3) b + b.x $fit a",
    "pooled": "$edit 2 2 x * $edit 7 7 a * $impute 3 y x a $yvar y $error p $fit a + x<2>",
    "huber": "$yvar y $method huber $fit x",
    "attached": "$export 'units.parquet' $attach 'units.parquet' $factor a $yvar y $fit a + %log(x) $covariance robust",
    "smooth attached": "$export 'units.parquet' $attach 'units.parquet' $yvar y $error p $fit %smooth(x,4)",
}
AFTER = "$display m d e r v $look %fv %vl $environment $calc %sr(0) $anodev history $use hello $fit ."
AFTER_PENALTY = "$display m d e r $look %wt %lv %lambda $path $environment $anodev history $use hello $fit ."
AFTER_KIND = {
    "pooled": "$display m p v $impute (show) $anodev drop $use hello $fit . $display e",
    # The files that it names are not kept with it.
    "attached": "$display m d e v $environment $anodev history",
    "smooth attached": "$display m d e v $environment $anodev history",
    "penalised": AFTER_PENALTY,
    "penalised ordinal": AFTER_PENALTY.replace("%wt %lv", "%lp"),
    "nonlinear mixed": AFTER.replace("$fit .", "$interval $nlfit p*%exp(q*x)"),
    "mass points": AFTER.replace("%vl", "%lp %pmean") + " $display h",
    "random zeros": AFTER.replace("%vl", "%lp"),
    "smooth random beta": AFTER.replace("%vl", "%lp"),
    "penalised cox": AFTER_PENALTY.replace("%wt %lv", "%lp"),
}
EXTRAS = "$macro hello $print 'hi' %1 $endmac $argument hello x $list l=a,x $array m 2,2 $number s=2 $calc %z=%sr(0)"


@pytest.mark.sweep
@pytest.mark.parametrize("name", FITS)
def test_a_restored_workspace_behaves_as_the_original(name):
    original, restored = sample(f"{EXTRAS} {FITS[name]} $dump 'w'"), glimpy.Session()
    restored.run("$restore 'w'")
    after = AFTER_KIND.get(name, AFTER)
    assert shown(restored.run(after)) == shown(original.run(after))


SAMPLES = sorted(TESTS.rglob("*.dump"))


def test_there_is_a_sample_of_every_kind_in_every_version():
    kinds = set()
    for file in (file for file in SAMPLES if file.name.startswith(f"{layout.VERSION}-")):
        with zipfile.ZipFile(file) as archive:
            kinds.update(json.loads(archive.read("workspace.json"))["fit"])
    assert kinds == {*choosing.all_kinds(), "pooled"}
    assert {int(file.name.partition("-")[0]) for file in SAMPLES} == set(range(1, layout.VERSION + 1))


@pytest.mark.parametrize("file", SAMPLES, ids=lambda file: file.stem)
def test_dumps_of_every_version_open(file):
    """Each was written after EXTRAS and its entry in FITS. Never write a released one again: add another."""
    name = file.stem.partition("-")[2].replace("-", " ")
    session, after = glimpy.Session(), AFTER_KIND.get(name, AFTER)
    results = session.run(f"$restore '{file}' {after}")
    fresh = sample(f"{EXTRAS} {FITS[name]}")
    # This power's s.e. was found by a second difference, whose step was too long so near the power 1.
    assert shown(results).replace("(s.e. 0.02206)", "(s.e. 0.02222)") == shown(fresh.run(after))


def rewritten(change):
    with zipfile.ZipFile("w") as old, zipfile.ZipFile("bad", "w") as new:
        for member in old.namelist():
            data = old.read(member)
            new.writestr(member, json.dumps(change(json.loads(data))) if member.endswith("json") else data)


def test_a_dump_whose_smooths_lack_their_smoothness_is_refused():
    session = sample(f"{FITS['smooth']} $dump 'w'")
    rewritten(lambda document: document | {"fit": {"smooth": document["fit"]["smooth"] | {"smoothness": []}}})
    assert "damaged" in fault_of(session, "$restore 'bad'").message


@pytest.mark.parametrize("damage", ["cut", "flipped", "empty", "newer", "retyped"])
def test_a_bad_file_leaves_the_workspace_alone(damage):
    session = sample("$yvar y $fit x $dump 'w' $calc x=0")
    data = Path("w").read_bytes()
    Path("bad").write_bytes({"cut": data[:-40], "flipped": data[:200] + b"#" + data[201:]}.get(damage, b""))
    if damage in ("newer", "retyped"):
        rewritten(
            lambda document: (
                document | ({"version": 999} if damage == "newer" else {"names": {"X": {"scalar": "text"}}})
            )
        )
    assert ("newer glimpy" if damage == "newer" else "damaged") in fault_of(session, "$restore 'bad'").message
    np.testing.assert_array_equal(session["x"], 0)


@pytest.mark.parametrize(
    ("old", "new"),
    [('"scale": 1.0', '"scale": 0.0'), ('"name": "X"', '"name": ""'), ('"accuracy": 4', '"accuracy": 0')],
)
def test_a_document_that_contradicts_itself_is_refused(old, new):
    session = sample("$yvar y $error p $fit x $dump 'w'")
    rewritten(lambda document: json.loads(json.dumps(document).replace(old, new)))
    assert "damaged" in fault_of(session, "$restore 'bad'").message


def test_a_failed_write_leaves_the_old_file_whole(monkeypatch):
    session = sample("$dump 'w' $calc x=0")
    before = Path("w").read_bytes()

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert "No space" in fault_of(session, "$dump 'w'").message
    assert [(file.name, file.read_bytes()) for file in Path().iterdir()] == [("w", before)]


def test_the_fit_within_an_attached_vector_is_migrated_too():
    fit = {"frame": {"model": {}}, "coding": {}, "solution": {}}
    old = {"of fit": {"fit": {"number": 0, "is": fit | {"k": 2.0, "k_error": 0.5, "signal": 9.0, "found_scale": None}}}}
    new = fit | {"shape": {"value": 2.0, "error": 0.5}, "kept": {"signal": 9.0, "scale": None}}
    assert migrations.MIGRATIONS[2]([old]) == [{"of fit": {"fit": {"number": 0, "is": {"glm": new}}}}]
