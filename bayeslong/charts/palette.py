"""Colours and markers: the user's if rcParams set them, and legible on a dark background."""

import re
import zlib
from itertools import count
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.colors import to_hex, to_rgb

from bayeslong.charts.style import house_or_user, is_default

# Each built-in principle has the slot of its position here.
_PRINCIPLES = [
    "real_world",
    "risk_neutral",
    "wang",
    "canonical",
    "tatonnement",
    "esscher",
    "equivalent_utility",
    "sharpe_ratio",
    "cost_of_capital",
]
# A grey, Okabe and Ito's colours, and Tol's wine. Colour-blind readers can tell them apart, and the
# markers do so in greyscale.
_COLOURS = [
    "#5f6b7a",
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
    "#000000",
    "#882255",
]
_MARKERS = "osD^vPX*<"
# For principles of other names.
_FURTHER_COLOURS = ["#332288", "#999933", "#44aa99", "#aa4499", "#117733", "#cc6677", "#8c510a"]
_FURTHER_MARKERS = [">", "p", "d", "h", (4, 1, 0), (6, 1, 0), (4, 1, 45)]
_CHAIN_COLOURS = ["#f0c05a", "#56b4e9", "#b04a00", "#1f2933"]
_INK = "#1f2933"
# On a dark background, a house colour is lightened to at least this share of white's brightness.
_LEAST_BRIGHTNESS = 0.5
_LUMA_WEIGHTS = 0.3, 0.59, 0.11

# The name that has taken each further slot in this process.
_name_in_slot: dict[int, str] = {}


def principle(name: str) -> dict[str, Any]:
    """Return the line properties of a principle, which are the same in every chart.

    A built-in name may be written as for a paper, such as "Risk-neutral".
    """
    kind = re.sub(r"[ -]", "_", name.lower())
    if kind in _PRINCIPLES:
        return series(_PRINCIPLES.index(kind))
    return series(len(_PRINCIPLES) + _further_slot(name))


def series(slot: int) -> dict[str, Any]:
    """Return the "color" and "marker" of a slot, and any "linestyle" in the user's cycle.

    The house style's slot 0 is a grey, and slot 1 the accent.
    """
    if slot < len(_COLOURS):
        house_colour = _COLOURS[slot]
        marker: Any = _MARKERS[slot]
    else:
        lap, position = divmod(slot - len(_COLOURS), len(_FURTHER_COLOURS))
        house_colour = _FURTHER_COLOURS[position]
        marker = _FURTHER_MARKERS[(position + lap) % len(_FURTHER_MARKERS)]
    if is_default("axes.prop_cycle"):
        return {"color": _legible(house_colour), "marker": marker}
    cycle = list(mpl.rcParams["axes.prop_cycle"])
    entry = cycle[slot % len(cycle)]
    own = {key: entry[key] for key in ("color", "marker", "linestyle") if key in entry}
    return {"color": ink(), "marker": marker} | own


def numbered(position: int) -> dict[str, Any]:
    """Return the line properties of the first, second or later series that is not a principle."""
    return series(position + 1 if is_default("axes.prop_cycle") else position)


def accent() -> Any:
    """Return the colour of a chart's main series."""
    return numbered(0)["color"]


def second_accent() -> Any:
    """Return the colour of a series that is set against the main one."""
    return numbered(1)["color"]


def chain(position: int) -> Any:
    """Return the colour of a chain. The house style's differ in lightness, for greyscale."""
    if is_default("axes.prop_cycle"):
        return _legible(_CHAIN_COLOURS[position % len(_CHAIN_COLOURS)])
    return series(position)["color"]


def ink() -> Any:
    """Return the colour of reference lines and points, which is that of the text."""
    return house_or_user("text.color", "white" if is_dark() else _INK)


def shade(strength: float) -> str:
    """Return a colour between the background, at `strength` 0, and the ink, at 1."""
    return _blend(_background(), ink(), strength)


def solid() -> dict[str, Any]:
    """Return the properties of the main series' bars."""
    return {"color": accent()}


def hatched() -> dict[str, Any]:
    """Return the properties of the bars that are set against the `solid` ones."""
    return {"facecolor": shade(0.13), "edgecolor": shade(0.58), "hatch": "///", "linewidth": 0.5}


def is_dark() -> bool:
    """Tell whether the axes' background is dark."""
    return _brightness(_background()) < 0.4


def _further_slot(name: str) -> int:
    """Return the slot of a name that is not built in, and keep it for that name from now on.

    The search starts at a hash that is the same in every process, and tries each colour in turn.
    Once all are taken they are used again, with other markers.
    """
    size = len(_FURTHER_COLOURS)
    start = zlib.crc32(name.encode(errors="replace"))
    slots = (step // size * size + (start + step) % size for step in count())
    return next(slot for slot in slots if _name_in_slot.setdefault(slot, name) == name)


def _background() -> Any:
    """Return the colour behind a chart's data."""
    for colour in (mpl.rcParams["axes.facecolor"], mpl.rcParams["figure.facecolor"]):
        if colour != "none":
            return colour
    return "black" if _brightness(mpl.rcParams["text.color"]) > 0.5 else "white"


def _legible(colour: str) -> str:
    """Return a house colour, lightened if it would be lost on a dark background."""
    brightness = _brightness(colour)
    if not is_dark() or brightness >= _LEAST_BRIGHTNESS:
        return colour
    if brightness == 0:
        return "#ffffff"
    return _blend(colour, "white", (_LEAST_BRIGHTNESS - brightness) / (1 - brightness))


def _brightness(colour: Any) -> float:
    """Return a colour's shade of grey, from 0 for black to 1 for white."""
    return float(np.dot(to_rgb(colour), _LUMA_WEIGHTS))


def _blend(first: Any, second: Any, share: float) -> str:
    """Return the mixture of two colours that has a `share` of the second."""
    red, green, blue = (1 - share) * np.array(to_rgb(first)) + share * np.array(to_rgb(second))
    return to_hex((red, green, blue))
