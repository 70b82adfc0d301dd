"""Measures the words of a picture as matplotlib draws them."""

from itertools import combinations
from unittest import mock

from glimpy.render.plot_in_file import laid_out


def words_drawn(figure):
    """Each text with its size and its box in points; the box of the canvas; and whether it is said to be crowded."""
    with laid_out(figure) as (canvas, is_crowded):
        from matplotlib.text import Text

        found, draw = [], Text.draw

        def record(text, renderer):
            draw(text, renderer)
            if text.get_visible() and text.get_text().strip():
                is_slanted = text.get_rotation() % 90 != 0
                found.append((text.get_text(), text.get_size(), Text.get_window_extent(text), is_slanted))

        with mock.patch.object(Text, "draw", record):
            canvas.draw_without_rendering()
        return found, canvas.bbox.frozen(), is_crowded


def flaws(figure):
    """Type under 7 points, words beyond the edge, and words on top of each other. Slanted boxes overlap harmlessly."""
    words, canvas, is_crowded = words_drawn(figure)
    edges = canvas.padded(0.5)
    level = [(text, box.padded(-0.3)) for text, _, box, is_slanted in words if not is_slanted]
    return [
        *["crowded"] * is_crowded,
        *(f"small: {text}" for text, size, _, _ in words if size < 7),
        *(
            f"clipped: {text}"
            for text, _, box, _ in words
            if not (edges.contains(*box.min) and edges.contains(*box.max))
        ),
        *(f"{one} is on {other}" for (one, first), (other, second) in combinations(level, 2) if first.overlaps(second)),
    ]
