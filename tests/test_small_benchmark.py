"""benchmarks/small.py times every kind of model. The timing itself is not a test."""

import importlib
import sys

import pytest
from helpers import TESTS

from glimpy.models.fit import choosing

sys.path.insert(0, str(TESTS.parent / "benchmarks"))
small = importlib.import_module("small")
sys.path.pop(0)


@pytest.mark.parametrize("kind", choosing.all_kinds())
def test_every_kind_has_a_case(kind):
    case = next((found for found in small.CASES.values() if found.kind == kind), None)
    assert case, "add a case of this kind to benchmarks/small.py"
    session = small.session_for(case, small.columns(500))
    small.fit_with_errors(session, case)
    assert session.workspace.last_fit().name == kind
