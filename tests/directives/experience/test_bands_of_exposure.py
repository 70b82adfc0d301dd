"""The cells that partitions add up, and the bands that are cut from them."""

from functools import reduce

import numpy as np
import pytest

from glimpy.models.after_fit.experience import cells
from glimpy.models.after_fit.experience.bands import band_limits
from glimpy.models.after_fit.experience.cells import Cells

SHAPES = {
    "skewed": lambda z: np.exp(9 + 2 * z),
    "about zero": lambda z: z,
    "far from zero": lambda z: 51.5 + z / 1000,
    "negative": lambda z: -np.exp(z),
    "tiny": lambda z: 1e-15 * z,
    "with an outlier": lambda z: np.append(z[1:], 1e300),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_bands_of_rounded_cells_have_the_totals_of_their_units(shape, monkeypatch):
    monkeypatch.setattr(cells, "MOST_CELLS", 1000)
    generator = np.random.default_rng(1)
    x, exposures = SHAPES[shape](generator.normal(size=5000)), generator.random(5000)
    whole = Cells.of(x, exposures, True)
    joined = reduce(
        Cells.joined,
        (Cells.of(x[rows], exposures[rows], True) for rows in np.split(np.arange(5000), [0, 7, 900, 3000])),
    )
    assert whole.digits == joined.digits and np.array_equal(whole.values, joined.values) and len(whole.values) <= 1000
    np.testing.assert_allclose(joined.totals, whole.totals)
    cuts = band_limits(whole.values, whole.totals, 10)
    totals = np.bincount(np.searchsorted(cuts, x, "right"), exposures)
    np.testing.assert_allclose(np.bincount(np.searchsorted(cuts, whole.values, "right"), whole.totals), totals)
    np.testing.assert_allclose(totals / totals.sum(), [0.1] * 10, atol=0.03)


def test_a_number_is_not_rounded_below_itself_as_typed():
    typed = np.array([0.3, 0.57, 1.1, -0.29, 4.35e-7, 1.15e20, 0, 1000])
    assert np.array_equal(cells.rounded_down(typed, 3), typed)
    assert list(cells.rounded_down(np.array([0.1 + 0.7, -0.2901, 999.9]), 3)) == [0.799, -0.291, 999]


def test_a_value_with_most_of_the_exposure_leaves_the_other_bands_to_the_rest():
    assert list(band_limits(np.arange(101.0), np.append(900, np.ones(100)), 5)) == [1, 30, 50, 80]
