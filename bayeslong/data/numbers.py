"""Numbers as people and spreadsheets spell them."""

import re
from collections.abc import Iterable

_MISSING = {"", ".", "..", ":", "-", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"}
_SPACES = re.compile(r"(?<=\d)[ '\u00a0\u202f\u2009\u2019](?=\d{3}(\D|$))")
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}%?")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(\d*|[1-9]\d{{0,2}}([{group}]\d{{3}})+|[1-9]\d?([{group}]\d\d)+[{group}]\d{{3}})"
    return re.compile(rf"[+-]?(?=[{decimal}]?\d){whole}([{decimal}]\d*)?([eE][+-]?\d+)?%?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _tidy(cell: str) -> str:
    return _SPACES.sub("", cell).replace("\u2212", "-").replace(" %", "%")


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that most cells prove, or None if no cell settles it.

    Examples
    --------
    >>> decimal_mark(["1.234", "17,5"]), decimal_mark(["1.234", "17"])
    (',', None)
    """
    votes = 0
    for cell in map(_tidy, cells):
        if not cell.isdigit():
            votes += bool(_PATTERNS["."].fullmatch(cell)) - bool(_PATTERNS[","].fullmatch(cell))
    return None if votes == 0 else "." if votes > 0 else ","


def parse_number(cell: str, decimal: str | None) -> float:
    """Read one cell: NaN for a missing value, `ValueError` for anything but a number.

    Examples
    --------
    >>> parse_number("1.234,5", ","), parse_number("2.5%", ".")
    (1234.5, 0.025)
    """
    if cell.lower() in _MISSING:
        return float("nan")
    text = _tidy(cell)
    if decimal is None and _EITHER_MARK.fullmatch(text):
        raise ValueError("could hold decimals or thousands; save it without thousands separators")
    mark = decimal or ("," if "," in text else ".")
    if not _PATTERNS[mark].fullmatch(text):
        raise ValueError("is not a number" + (f" with {mark!r} for decimals" if decimal else ""))
    value = float(text.replace("," if mark == "." else ".", "").replace(",", ".").rstrip("%"))
    if abs(value) == float("inf"):
        raise ValueError("is too large")
    return value / 100 if text.endswith("%") else value
