"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Iterable

#: For `str.translate`: turns the full-width letters and digits of East Asian text into ASCII.
FULL_WIDTH_TO_ASCII = {code + 0xFEE0: code for code in range(0x21, 0x7F)}

_MISSING = {
    *("", ".", "..", "...", ":", "-", "--", "\u2013", "\u2014"),
    *("na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "<na>", "nd", "[x]", "[z]"),
    *("not applicable", "not available", "suppressed", "missing"),
}
_CURRENCY = re.compile(
    r"\s*([$\u00a3\u00a5\u20ac]|\b(usd|eur|gbp|chf|aud|cad)\b)\s*", re.IGNORECASE
)
# (1,200) or 1,200-
_ACCOUNTANTS_MINUS = re.compile(r"\((\d[^()]*|[.,]\d[^()]*)\)(%?)|([\d.,]*\d%?)-")
# The space in 1 250, or the apostrophe in 1'250.
_SPACE_BETWEEN_THOUSANDS = re.compile(r"(?<=\d)[ '\u00a0\u202f\u2009\u2019](?=\d{3}(\D|$))")
# In 1.234 or 1,234 the separator could be for decimals or for thousands.
_AMBIGUOUS_NUMBER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}%?")


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    """Compile a pattern for a number with the given `decimal` mark and `group` separator.

    The digits may be ungrouped, in threes, or grouped in the Indian way (12,34,567).
    """
    whole = rf"(\d*|[1-9]\d{{0,2}}([{group}]\d{{3}})+|[1-9]\d?([{group}]\d\d)+[{group}]\d{{3}})"
    return re.compile(
        rf"[+-]?(?=[{decimal}]?\d){whole}([{decimal}]\d*)?([eE][+-]?\d+)?%?", re.ASCII
    )


_GROUP_SEPARATORS = {".": ",", ",": "."}
_NUMBER_PATTERNS = {
    decimal: _number_pattern(decimal, group) for decimal, group in _GROUP_SEPARATORS.items()
}


def format_cell(value: object) -> str:
    """Write the value of a cell as text that the readers parse unambiguously.

    A float such as 1.234 gains a zero, so that its point cannot be taken to separate thousands.

    Examples
    --------
    >>> format_cell(65.0), format_cell(1.234), format_cell(" Spain ")
    ('65', '1.2340', 'Spain')
    """
    if not isinstance(value, float):
        return " ".join(str(value).translate(FULL_WIDTH_TO_ASCII).split())
    text = repr(float(value)).removesuffix(".0")
    return text + "0" if _AMBIGUOUS_NUMBER.fullmatch(text) else text


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty, or says that it has no value."""
    return cell.lower() in _MISSING


def infer_decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark under which more cells are numbers, or None if there is a tie.

    Examples
    --------
    >>> infer_decimal_mark(["1.234", "17,5"]), infer_decimal_mark(["1.234", "17"])
    (',', None)
    """
    texts = [text for text in map(_strip_formatting, cells) if not text.isdigit()]
    with_point = sum(1 for text in texts if _NUMBER_PATTERNS["."].fullmatch(text))
    with_comma = sum(1 for text in texts if _NUMBER_PATTERNS[","].fullmatch(text))
    if with_point == with_comma:
        return None
    return "." if with_point > with_comma else ","


def parse_number(cell: str, decimal: str | None, *, small: bool = False) -> float:
    """Read one cell: NaN for a missing value, and `ValueError` for anything but a number.

    If the `decimal` mark is not known, 1.234 is refused as ambiguous, unless `small` says that the
    number is below a thousand.

    Examples
    --------
    >>> parse_number("1.234,5", ","), parse_number("2.5%", "."), parse_number("($1,200)", ".")
    (1234.5, 0.025, -1200.0)
    """
    if is_missing(cell):
        return float("nan")
    text = _strip_formatting(cell)
    reason = "is not a number"
    if decimal is None:
        if not small and _AMBIGUOUS_NUMBER.fullmatch(text):
            raise ValueError("could hold decimals or thousands; set 'decimal' to '.' or ','")
        decimal = "," if "," in text else "."
    else:
        reason += f" with {decimal!r} for decimals"
    if not _NUMBER_PATTERNS[decimal].fullmatch(text):
        raise ValueError(reason)
    value = float(text.replace(_GROUP_SEPARATORS[decimal], "").replace(",", ".").rstrip("%"))
    if abs(value) == float("inf"):
        raise ValueError("is too large")
    return value / 100 if text.endswith("%") else value


def _strip_formatting(cell: str) -> str:
    """Remove a number's currency and spaces, and write any kind of minus as a leading hyphen."""
    if cell.replace(".", "", 1).isdigit():
        return cell
    text = _SPACE_BETWEEN_THOUSANDS.sub("", cell)
    text = _CURRENCY.sub("", text, count=1).removeprefix("'")
    text = re.sub("^[\u2212\u2013]", "-", text)
    text = re.sub(r"\s%", "%", text)
    negative = _ACCOUNTANTS_MINUS.fullmatch(text)
    return "-" + "".join(negative.groups("")) if negative else text
