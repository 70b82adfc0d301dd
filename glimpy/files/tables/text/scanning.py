"""Looks over the bytes of a large file, for whether polars would take its quotes and line ends as `splitting` does."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from glimpy.numeric.support.arrays import Ints
from glimpy.numeric.support.threads import over_blocks

Codes = NDArray[np.uint8]
QUOTE, SPACE, NEW_LINE, RETURN = b'" \n\r'
_BLOCK = 2**19
_MOST_SPACES = 40


def places(body: Codes, byte: int) -> Ints:
    shares = over_blocks(
        lambda blocks: [np.flatnonzero(body[at] == byte) + at.start for at in blocks], len(body), _BLOCK
    )
    return np.concatenate([found for share in shares for found in share])


def count(body: Codes, byte: int) -> int:
    return sum(
        over_blocks(lambda blocks: sum(int(np.count_nonzero(body[at] == byte)) for at in blocks), len(body), _BLOCK)
    )


def has_lone_return(body: Codes) -> bool:
    def among(blocks: Iterator[slice]) -> bool:
        return any(((body[at] == RETURN) & (body[1:][at] != NEW_LINE)).any() for at in blocks)

    return body[-1] == RETURN or any(over_blocks(among, len(body) - 1, _BLOCK))


def _bytes_at(body: Codes, at: Ints) -> Codes:
    """With a line end before the start and after the end."""
    found = body.take(at, mode="clip")
    found[: np.searchsorted(at, 0)] = found[np.searchsorted(at, len(body)) :] = NEW_LINE
    return found


def _past_spaces(body: Codes, quotes: Ints, step: int, separator: int) -> tuple[Codes, list[Ints]]:
    """The first byte beside each quote that is not padding, and where the padding is."""
    at = quotes + step
    found, padding = _bytes_at(body, at), list[Ints]()
    while separator != SPACE and len(padding) < _MOST_SPACES and (padded := found == SPACE).any():
        padding.append(at[padded])
        at = at + step * padded
        found = _bytes_at(body, at)
    return found, padding


def are_literal(body: Codes, quotes: Ints, separator: int) -> bool:
    """Whether none of them opens a field, as when they stand for inches."""
    before = _past_spaces(body, quotes, -1, separator)[0]
    return not ((before == separator) | (before == NEW_LINE) | (separator != SPACE) & (before == SPACE)).any()


def padding_around(body: Codes, quotes: Ints, separator: int) -> list[Ints] | None:
    """If they enclose whole fields, the places of any spaces outside them. Otherwise None."""
    if len(quotes) % 2:
        return None
    opening, closing = quotes[0::2], quotes[1::2]
    if (doubled := opening[1:] == closing[:-1] + 1).any():
        opening, closing = opening[np.append(True, ~doubled)], closing[np.append(~doubled, True)]
    before, left = _past_spaces(body, opening, -1, separator)
    after, right = _past_spaces(body, closing, 1, separator)
    opens = (before == separator) | (before == NEW_LINE)
    closes = (after == separator) | (after == NEW_LINE) | (after == RETURN)
    return left + right if opens.all() and closes.all() else None
