"""A model that explains its response by itself."""

from collections.abc import Iterator

from glimpy.formatting import listed
from glimpy.models.data.frame import Frame
from glimpy.models.statement.expression_keys import bare
from glimpy.models.statement.model import words_of
from glimpy.results import Notice
from glimpy.values.vectors import written


def warnings(frame: Frame) -> Iterator[Notice]:
    """Where the terms read all the vectors that the response is made of. A change from a baseline may be modelled on
    that baseline; and where follow-up is split, a function of the time gives an effect that changes with it."""
    model, response = frame.model, frame.model.response or ""
    own = set(frame.sources_of(response))
    keys = [*(atom.name for term in model.all_terms for atom in term), *words_of(model.predictor)]
    readers = [key for key in dict.fromkeys(keys) if key in frame.data and own & set(frame.sources_of(key))]
    is_made_up = own and own <= {source for key in readers for source in frame.sources_of(key)}
    if is_made_up and not model.error.entry:
        where = "among its own terms" if response in readers else f"in its own terms, through {listed(_names(readers))}"
        message = f"the response {_names([response])[0]} is {where}, so the fit and its tests mean nothing"
        yield Notice("response-in-terms", message, {"terms": _names(readers)})


def _names(keys: list[str]) -> list[str]:
    return [written(bare(key)) for key in keys]
