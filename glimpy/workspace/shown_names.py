"""The names that a reader sees in documents and figures: those of $LABEL, or else a plain spelling."""

from collections.abc import Mapping

from glimpy.faults import Fault
from glimpy.language.syntax import Name
from glimpy.language.writing import text_of
from glimpy.models.fit.base import Fit
from glimpy.models.statement.expression_keys import expression_of, is_expression
from glimpy.models.statement.model import IN_MEAN, IN_ZEROS, Atom, Term
from glimpy.models.terms.parameters import Parameter, parameters_of
from glimpy.values.functions import FUNCTIONS
from glimpy.values.vectors import written

TIMES = " × "
INTERCEPT = "Intercept"
_SYMBOLS = {
    **{symbol: f" {symbol} " for symbol in "+<>"},
    "-": " − ",
    "*": TIMES,
    "**": "^",
    ",": ", ",
    "&": " and ",
    "?": " or ",
    "not": "not ",
    "==": " = ",
    "/=": " ≠ ",
    "<=": " ≤ ",
    ">=": " ≥ ",
}


class ShownNames:
    """`workspace.shown_name(thing)` gives the name to show for a vector, expression, stored fit, term or parameter.

    Results that go to the terminal or to JSON keep the names that can be typed.
    """

    def __init__(self, labels: Mapping[str, str]):
        self.labels = labels

    def __call__(self, thing: str | Atom | Term | Parameter, fit: Fit | None = None) -> str:
        """A text is a key, or a term such as A.B; with a `fit`, it may also be the label of one of its estimates."""
        if isinstance(thing, Parameter):
            return self._of_parameter(thing)
        if isinstance(thing, Atom):
            return self._of_key(thing.name)
        if not isinstance(thing, str):
            return TIMES.join(map(self, thing)) or INTERCEPT
        if fit is not None and (parameter := _parameters_by_label(fit).get(thing)):
            return self._of_parameter(parameter)
        return INTERCEPT if thing == "1" else TIMES.join(map(self._of_piece, _between_dots(thing)))

    def of_estimates(self, fit: Fit, labels: list[str]) -> list[str]:
        """As a call for each label, and quicker."""
        parameters = _parameters_by_label(fit)
        return [self(parameters.get(label, label)) for label in labels]

    def _of_piece(self, text: str) -> str:
        """A key, which may be followed by a level or a column in brackets, as in SEX(f) or %NS(AGE,3)(2)."""
        for start in (place for place, character in enumerate(text) if character == "(" and text[-1] == ")"):
            key = text[:start]
            if key and (key in self.labels or (key[0] in "%{" and is_expression(key) and self._of_key(key) != key)):
                return f"{self._of_key(key)}: {text[start + 1 : -1]}"
        return self._of_key(text)

    def _of_key(self, key: str) -> str:
        if key in self.labels:
            return self.labels[key]
        if not (key and is_expression(key) and key[0] in "%{"):
            return written(key)
        try:
            return text_of(expression_of(key), self._of_word, _SYMBOLS)
        except Fault:
            return written(key)

    def _of_word(self, name: Name) -> str:
        return name.word[1:].lower() if name.word in FUNCTIONS else self.labels.get(name.word, written(name.word))

    def _of_parameter(self, parameter: Parameter) -> str:
        predictor = parameter.predictor
        if predictor and not parameter.term and parameter.role not in (IN_MEAN, IN_ZEROS):
            return predictor
        own = (self(atom) + f": {part}" * bool(part) for atom, part in zip(parameter.term, parameter.parts))
        return f"{predictor}: " * bool(predictor) + (TIMES.join(own) or INTERCEPT)


def _parameters_by_label(fit: Fit) -> dict[str, Parameter]:
    return {parameter.label: parameter for parameter in parameters_of(fit.predictor)}


def _between_dots(term: str) -> list[str]:
    """Splits a term's text at the dots that lie outside all brackets."""
    pieces, depth = [""], 0
    for character in term:
        depth += (character in "({") - (character in ")}")
        if character == "." and not depth:
            pieces.append("")
        else:
            pieces[-1] += character
    is_term = all(piece[:1].isalpha() or piece[:1] in ("%", "{") for piece in pieces)
    return pieces if is_term else [term]
