"""Finding text that overlaps other text, or runs off the figure, in a figure as it is drawn."""

from itertools import combinations
from unittest import mock

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text


def drawn_texts(figure):
    """Return each text that is really drawn, with its box in pixels."""
    boxes = {}
    draw = Text.draw

    def record(text, renderer):
        if text.get_visible() and text.get_text().strip():
            boxes[text] = text.get_window_extent(renderer).frozen()
        draw(text, renderer)

    with mock.patch.object(Text, "draw", record):
        FigureCanvasAgg(figure).draw()
    return boxes


def faults(figure):
    """Describe each overlap and each clipping of more than a point."""
    boxes = {text: box.padded(-figure.dpi / 72) for text, box in drawn_texts(figure).items()}
    clipped = [
        f"clipped: {text.get_text()!r}"
        for text, box in boxes.items()
        if not (figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max))
    ]
    square = [text for text in boxes if text.get_rotation() % 90 == 0]  # Their boxes are tight.
    return clipped + [
        f"overlap: {first.get_text()!r} and {second.get_text()!r}"
        for first, second in combinations(square, 2)
        if boxes[first].overlaps(boxes[second])
    ]
