import numpy as np
import pytest
from helpers import codes, loaded


def visits(times):
    random = np.random.default_rng(2)
    y = random.normal(size=(20, len(times))).cumsum(axis=1).ravel()
    return loaded("$yvar y $gee (time=t) g ar1 $fit", g=np.repeat(np.arange(20), len(times)), t=np.tile(times, 20), y=y)


def test_the_unit_of_time_does_not_matter():
    assert visits([0, 3, 6, 12])[0]["%se"] == pytest.approx(visits([0.1, 0.2, 0.3, 0.5])[0]["%se"])
    assert visits([0, 3, 6, 12])[0]["%se"] != pytest.approx(visits([0, 3, 6, 9])[0]["%se"])


@pytest.mark.parametrize("times", [[0, 2, 5, 9], [0, 7, 14, 15]])
def test_times_on_no_grid_are_one_step_apart_and_say_so(times):
    session, results = visits(times)
    assert codes(results) == ["uneven-times"]
    assert session["%se"] == pytest.approx(visits([1, 2, 3, 4])[0]["%se"])
