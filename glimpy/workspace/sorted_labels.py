"""The parts of a model that rely on the order of a factor's labels, or on the numbers of its levels."""

from collections.abc import Iterator
from dataclasses import replace

from glimpy.language.parser import parse
from glimpy.models.data.expressions.derivation import OF_PAIRS
from glimpy.models.data.frame import Frame
from glimpy.models.statement.expression_keys import expression_of, function_name
from glimpy.results import Notice
from glimpy.values.label_order import order_warnings, used_as_numbers
from glimpy.values.labels import labels_among
from glimpy.values.levels import labels_of
from glimpy.values.vectors import Vector, written

_ORDERED_CONTRASTS = {"POLYNOMIAL": "the polynomial contrast", "HELMERT": "the Helmert contrast"}


def _uses(frame: Frame) -> Iterator[tuple[str | None, str]]:
    model, data = frame.model, frame.data
    for atom in (atom for term in model._replace(eliminated=()).all_terms for atom in term):
        factor = data[atom.name].factor if atom.name in data else None
        if factor and not atom.degree and factor.contrast in _ORDERED_CONTRASTS:
            yield atom.name, _ORDERED_CONTRASTS[factor.contrast]
    yield from ((atom.name, str(atom)) for term in model.all_terms for atom in term if atom.degree)
    if model.gee and model.gee.correlation in ("AR1", "UNSTRUCTURED"):
        yield model.gee.time, "the GEE's time"
    yield model.serial.time if model.serial else None, "the time of $SERIAL"
    yield model.weight, "the weight"
    yield model.offset, "the offset"
    yield model.error.trials, "the binomial denominator"
    expressions = {key: expression_of(key) for key in frame.derivations if function_name(key) not in OF_PAIRS}
    if model.predictor:
        expressions["the predictor"] = parse("expression", model.predictor)
    if model.likelihood_inputs:
        expressions["the likelihood"] = expression_of(model.error.text)
    for use, expression in expressions.items():
        for name in used_as_numbers(expression, lambda name: labels_of(data.get(name.word, Vector(None)))):
            yield name.word, written(use)


def _doubts(frame: Frame) -> Iterator[Notice]:
    for key, derivation in frame.derivations.items():
        vectors = {name: replace(frame.data[name], factor=factor) for name, factor in derivation.sources.items()}
        vectors |= {name: value for name, value in derivation.frozen.items() if isinstance(value, Vector)}
        yield from labels_among(vectors, derivation.frozen).doubts(expression_of(key))
    if frame.model.likelihood_inputs:
        yield from labels_among(frame.data, frame.scalars).doubts(expression_of(frame.model.error.text))
    if frame.model.predictor:
        yield from labels_among(frame.data, frame.scalars).doubts(parse("expression", frame.model.predictor))


def warnings(frame: Frame) -> Iterator[Notice]:
    """One for each factor whose labels were only sorted, if the model relies on their order; and one for each
    number that could mean a label."""
    yield from {doubt.message: doubt for doubt in _doubts(frame)}.values()
    for key, use in dict(_uses(frame)).items():
        if key is not None:
            yield from order_warnings(key, frame.data.get(key), use)
