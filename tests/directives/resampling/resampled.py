"""The data of reference.R."""

import numpy as np

import glimpy

_I = np.arange(1, 41)
X = _I * 17 % 23 / 5
Y = np.floor((_I * _I % 7 + (_I - 1) // 5 % 3 * 3) * (1 + X) / 4)
COLUMNS = {
    "i": _I,
    "x": X,
    "a": _I % 3 + 1,
    "g": (_I - 1) // 5 + 1,
    "e": 1 + _I % 4,
    "y": Y,
    "z": 1 * (_I * 5 % 11 < 2 + 1.5 * X),
    "t": (1 + _I * 7 % 13) * (6 - np.floor(X)),
    "c": 1 + (Y > 2) + (Y > 5),
}


def fitted(script, **more):
    session = glimpy.Session()
    session.load(COLUMNS | more)
    session.run(f"$factor a g c $yvar y {script}")
    return session


def warning(results, code):
    (found,) = (result for result in results if getattr(result, "code", "") == code)
    return found
