import numpy as np
import pytest
from helpers import codes, last, loaded


@pytest.mark.parametrize("seed", range(5))
def test_a_response_whose_mean_is_only_rounding_error_converges(seed):
    y = np.random.default_rng(seed).normal(size=200)
    y = (y - y.mean()) / y.std()
    _, results = loaded("$yvar y $fit 1 $fit x $display p", x=np.arange(200), y=y)
    assert not codes(results)
    assert last(results, "estimates").fields["null_deviance"] == pytest.approx(200)
