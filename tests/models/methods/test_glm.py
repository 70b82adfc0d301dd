import numpy as np
import pytest
from helpers import codes, loaded


@pytest.mark.parametrize(
    ("size", "script", "warns"),
    [(2, "$error b", True), (40, "$error b", False), (2, "$error p", False), (2, "$error b 30", False)],
)
def test_a_binary_eliminated_factor_with_few_trials_warns_of_its_bias(size, script, warns):
    random = np.random.default_rng(0)
    columns = {
        "g": np.repeat(np.arange(30), size),
        "x": random.normal(size=30 * size),
        "y": random.integers(0, 2, 30 * size),
    }
    _, results = loaded(f"$factor g $yvar y {script} $eliminate g $fit x", **columns)
    assert ("incidental-parameters" in codes(results)) == warns
