"""Measuring text, and wrapping or shortening it to fit. Lengths are in points."""

import re
from functools import lru_cache

import matplotlib as mpl
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.font_manager import FontProperties

#: The height of a line of text, as a multiple of its font's size.
LINE_HEIGHT = 1.2
#: What stands for the part of a line that was dropped.
ELLIPSIS = "..."
# Text is measured at this resolution, at which the rounding to pixels is slight.
_MEASURING_DPI = 288
# A line best ends after punctuation or before a bracket. It may also end after any word, or
# within a name such as `market_price` or `FlatCurve(rate=0.03)`.
_PHRASE_BREAKS = re.compile(r"(?<=[,:;] )|(?<= )(?=\()")
_WORD_BREAKS = re.compile(r"(?<= )|(?<=\w[_-])(?=[^\W\d])|(?<=\w)(?=\()|(?<=\w=)")


def points(size: str | float) -> float:
    """Return a font size, which may be a relative one such as "small", in points."""
    return FontProperties(size=size).get_size_in_points()


def literal(text: str) -> str:
    """Escape the characters that LaTeX would take for commands, if it sets the chart's text."""
    return re.sub(r"(?<!\\)([%&#])", r"\\\1", text) if mpl.rcParams["text.usetex"] else text


def width(text: str, font: FontProperties) -> float:
    """Return the width of the longest line of some text."""
    return max(_line_width(line, font.copy()) for line in text.split("\n"))


def wrap(text: str, font: FontProperties, room: float, most_lines: int = 5) -> str:
    """Break text into lines no wider than `room`, and shorten what still does not fit."""
    if width(text, font) <= room:
        return text
    one_line = text.replace("\n", " ")
    lines = _fill_lines(_WORD_BREAKS.split(one_line), font, room, most_lines)
    by_phrase = _fill_lines(_PHRASE_BREAKS.split(one_line), font, room, len(lines))
    if all(width(line, font) <= room for line in by_phrase):
        return "\n".join(by_phrase)
    return "\n".join(_shorten(line, font, room) for line in lines)


def _fill_lines(pieces: list[str], font: FontProperties, room: float, most: int) -> list[str]:
    """Put as many pieces in each line as fit. The last of the `most` lines takes all the rest."""
    lines = [""]
    for piece in pieces:
        is_full = width((lines[-1] + piece).rstrip(), font) > room
        if lines[-1] and is_full and len(lines) < most:
            lines.append("")
        lines[-1] += piece
    return [line.rstrip() for line in lines]


def _shorten(line: str, font: FontProperties, room: float) -> str:
    """Drop the middle of a line until it fits, since similar names often differ at their ends."""
    characters = re.findall(r"\\.|.", line)  # An escaped character stays whole.
    kept = len(characters)
    while kept > 2 and width(line, font) > room:
        kept -= 1
        tail = max(1, kept // 3)
        line = "".join([*characters[: kept - tail], ELLIPSIS, *characters[-tail:]])
    return line


@lru_cache(maxsize=4096)
def _line_width(line: str, font: FontProperties) -> float:
    """Return the width of one line of text."""
    renderer = RendererAgg(1, 1, _MEASURING_DPI)
    pixels, _, _ = renderer.get_text_width_height_descent(line, font, ismath=False)
    return pixels * 72 / _MEASURING_DPI
