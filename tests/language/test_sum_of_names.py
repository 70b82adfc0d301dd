"""A plain sum of names is read without the grammar, and must mean what it does with it."""

import pytest

from glimpy.language import parser


@pytest.mark.parametrize("text", ["a+b", " x1 +\n Long_name+c2 ", "a + b.c", "a + é", "a + 1", "+ a + b", "a + b[1]"])
def test_a_sum_of_names_has_the_tree_that_the_grammar_gives(text):
    assert repr(parser.parse("formula", text)) == repr(parser._parser().parse(text, start="formula_form"))
