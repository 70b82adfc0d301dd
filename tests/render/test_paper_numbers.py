"""The text of an estimate with its limits, and of a p-value, in a paper."""

from math import inf, nan

import pytest

from glimpy.formatting import p_value, with_limits


@pytest.mark.parametrize(
    ("values", "is_ratio", "text"),
    [
        ((1.3312, 1.1094, 1.5974), True, "1.33 (1.11 to 1.60)"),
        ((1.0402, 1.0221, 1.0586), True, "1.04 (1.02 to 1.06)"),
        ((1.00031, 1.00011, 1.00052), True, "1.0003 (1.0001 to 1.0005)"),
        ((1.21, 1.0032, 1.46), True, "1.210 (1.003 to 1.460)"),
        ((12.34, 0.0456, 345.6), True, "12.3 (0.046 to 346)"),
        ((2.5e9, 0.0, inf), True, "2.50e+09 (0 to inf)"),
        ((-0.352, -0.623, -0.081), False, "-0.35 (-0.62 to -0.08)"),
        ((15234.2, 14001.7, 16466.7), False, "15234 (14002 to 16467)"),
        ((3.21e-7, 1.1e-7, 5.32e-7), False, "3.2e-07 (1.1e-07 to 5.3e-07)"),
        ((2.345678, nan, nan), False, "2.35"),
        ((2.0, 2.0, 2.0), False, "2.00 (2.00 to 2.00)"),
        ((nan, nan, nan), True, "NA"),
    ],
)
def test_digits_follow_the_precision(values, is_ratio, text):
    assert with_limits(*values, is_ratio) == text


def test_p_values():
    values = [0, 0.00099, 0.001, 0.0496, 0.0996, 0.456, 0.999, nan]
    assert list(map(p_value, values)) == ["<0.001", "<0.001", "0.001", "0.050", "0.10", "0.46", ">0.99", ""]
