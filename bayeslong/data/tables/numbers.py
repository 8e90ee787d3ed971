"""Numbers as people and spreadsheets spell them."""

import re
from collections.abc import Iterable

_DASHES = {"-", "--", "\u2013", "\u2014"}
FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_MISSING = {"", ".", "..", "...", ":", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "<na>"}
_MISSING |= {
    "not applicable",
    "not available",
    "suppressed",
    "missing",
    "nd",
    "[x]",
    "[z]",
} | _DASHES
_CURRENCY = re.compile(
    r"\s*([$\u00a3\u00a5\u20ac]|\b(usd|eur|gbp|chf|aud|cad)\b)\s*", re.IGNORECASE
)
_ACCOUNTANTS_MINUS = re.compile(r"\((\d[^()]*|[.,]\d[^()]*)\)(%?)|([\d.,]*\d%?)-")
_SPACES = re.compile(r"(?<=\d)[ '\u00a0\u202f\u2009\u2019](?=\d{3}(\D|$))")
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}%?")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(\d*|[1-9]\d{{0,2}}([{group}]\d{{3}})+|[1-9]\d?([{group}]\d\d)+[{group}]\d{{3}})"
    return re.compile(
        rf"[+-]?(?=[{decimal}]?\d){whole}([{decimal}]\d*)?([eE][+-]?\d+)?%?", re.ASCII
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _tidy(cell: str) -> str:
    if cell.replace(".", "", 1).isdigit():
        return cell
    text = _CURRENCY.sub("", _SPACES.sub("", cell), count=1).removeprefix("'")
    text = re.sub(r"\s%", "%", re.sub("^[\u2212\u2013]", "-", text))
    negative = _ACCOUNTANTS_MINUS.fullmatch(text)
    return "-" + "".join(negative.groups("")) if negative else text


def spelt(value: object) -> str:
    """Write the value of a cell as text that reads back as that value, and as no other.

    Examples
    --------
    >>> spelt(65.0), spelt(1.234), spelt(" male ")
    ('65', '1.2340', 'male')
    """
    if not isinstance(value, float):
        return " ".join(str(value).translate(FULL_WIDTH).split())
    text = repr(float(value)).removesuffix(".0")
    return text + "0" * bool(_EITHER_MARK.fullmatch(text))


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty, or says that it has no value."""
    return cell.lower() in _MISSING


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


def parse_number(cell: str, decimal: str | None, *, small: bool = False) -> float:
    """Read one cell: NaN for a missing value, `ValueError` for anything but a number.

    If the decimal mark is not known, 1.234 is refused, unless the number must be `small`.

    Examples
    --------
    >>> parse_number("1.234,5", ","), parse_number("2.5%", "."), parse_number("($1,200)", ".")
    (1234.5, 0.025, -1200.0)
    """
    if is_missing(cell):
        return float("nan")
    text = _tidy(cell)
    if decimal is None and not small and _EITHER_MARK.fullmatch(text):
        raise ValueError("could hold decimals or thousands; set 'decimal' to '.' or ','")
    mark = decimal or ("," if "," in text else ".")
    if not _PATTERNS[mark].fullmatch(text):
        raise ValueError("is not a number" + (f" with {mark!r} for decimals" if decimal else ""))
    value = float(text.replace("," if mark == "." else ".", "").replace(",", ".").rstrip("%"))
    if abs(value) == float("inf"):
        raise ValueError("is too large")
    return value / 100 if text.endswith("%") else value
