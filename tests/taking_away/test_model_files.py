"""A model's JSON file: the samples of each version, and damage."""

import json
from pathlib import Path

import numpy as np
import pandas
import pytest
from portfolio import fitted, portfolio

import glimpy
from glimpy.files.models import document, layout

pytestmark = pytest.mark.filterwarnings("ignore::glimpy.GlimWarning")
SAMPLES = Path(__file__).parent / "samples"
NEW = pandas.read_csv(SAMPLES / "new.csv")
EXPECTED = pandas.read_csv(SAMPLES / "predictions.csv")


@pytest.mark.parametrize("name", sorted(path.name for path in SAMPLES.glob("*.json")))
def test_a_sample_predicts_as_it_did_when_it_was_written(name):
    found, expected = glimpy.Model.load(SAMPLES / name).predict_with_limits(NEW), EXPECTED[EXPECTED.model == name]
    for figure in ("estimate", "se", "lower", "upper"):
        np.testing.assert_allclose(found[figure], expected[figure], rtol=1e-8)


def test_every_version_has_samples():
    assert {path.name.partition("-")[0] for path in SAMPLES.glob("*.json")} == set(
        map(str, range(1, layout.VERSION + 1))
    )


def test_the_file_holds_no_value_of_any_unit():
    frame = portfolio().assign(cost=np.random.default_rng(0).gamma(2, 500, 400))
    fitted("$yvar cost $error g $link l $weight years $fit zone + {cost * 0 + power - %mean(cost)}", frame).run(
        "$export (model) 'm.json'"
    )
    text = Path("m.json").read_text()
    assert len(text) < 12_000 and not any(repr(cost) in text for cost in frame.cost)


def test_it_may_be_laid_out_again():
    text = (SAMPLES / "1-tariff.json").read_text()
    again = json.loads(text, parse_float=lambda own: int(float(own)) if float(own) % 1 == 0 else float(own))
    Path("m.json").write_text(json.dumps(again, indent=3, sort_keys=True), encoding="utf-8-sig")
    assert (glimpy.Model.load("m.json").predict(NEW) == glimpy.Model.load(SAMPLES / "1-tariff.json").predict(NEW)).all()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text[: len(text) // 2], "damaged, or is not JSON at line"),
        (lambda text: "", "damaged, or is not JSON"),
        (lambda text: "[" * 100_000, "damaged, or is not JSON"),
        (lambda text: "[1]", "is not a glimpy model"),
        (lambda text: text.replace('"version": 1', '"version": 2', 1), "from a newer glimpy"),
        (lambda text: text.replace('"north"', '"south"', 1), "do not agree with its checksum"),
    ],
)
def test_damage_is_a_clear_fault(change, words):
    Path("m.json").write_text(change((SAMPLES / "1-tariff.json").read_text()))
    with pytest.raises(glimpy.Fault, match=words):
        glimpy.Model.load("m.json")


def places(item, path=()):
    yield path
    for key, own in item.items() if isinstance(item, dict) else enumerate(item[:3]) if isinstance(item, list) else ():
        yield from places(own, (*path, key))


def altered(text, generator):
    """Another program's file: one value is changed or removed, and the checksum is made to agree."""
    whole = json.loads(text)
    every = list(places(whole["model"]))[1:]
    *parents, key = every[generator.integers(len(every))]
    item = whole["model"]
    for parent in parents:
        item = item[parent]
    others = [None, -1, 0, 2, 10**30, 0.5, "nan", "", "__import__('os').remove('new.csv')", [], {}, True]
    if (choice := generator.integers(len(others) + 1)) == len(others):
        del item[key]
    else:
        item[key] = others[choice]
    return json.dumps(whole | {"sha256": document._checksum(whole["model"])})


def try_alterations(name, count):
    """Returns how many were refused. Any other error than a fault is raised."""
    text, generator, refused = (SAMPLES / name).read_text(), np.random.default_rng(0), 0
    for _ in range(count):
        try:
            model = glimpy.Model.of_fitted(document.read(altered(text, generator), name))
            model.predict_with_limits(NEW, unseen="missing"), model._repr_html_(), model.to_sql()
        except glimpy.Fault:
            refused += 1
    return refused


@pytest.mark.parametrize("name", ["1-tariff.json", "1-ordinal.json", "1-cox.json"])
def test_a_file_from_another_program_works_or_is_a_fault(name):
    assert try_alterations(name, 60) > 30
