"""Ages, years and sexes, as tables label them."""

import re
from typing import NamedTuple

from bayeslong.core.errors import choose
from bayeslong.core.spec import OLDEST_AGE

#: What places a figure: the `Ages`, and what `parse_year` gives.
KEYS = ["first", "width", "year", "side"]
#: The quantities that cannot be summed.
RATES = "m", "q"
SEXES = {
    **dict.fromkeys(["female", "females", "women", "woman", "f"], "female"),
    **dict.fromkeys(["male", "males", "men", "man", "m"], "male"),
    **dict.fromkeys(["total", "both", "both sexes", "all", "persons", "t"], "total"),
}


class Ages(NamedTuple):
    """So many years of age from the `first`. The `width` of an open group is 0."""

    first: int
    width: int


#: An open group that begins where the other ages end.
REST = Ages(-1, 0)
UNKNOWN = Ages(-2, 0)

_WORDS = {
    **dict.fromkeys(["open-ended age class", "open"], REST),
    **dict.fromkeys(["unknown", "unk", "not stated", "not known", "ns", "unspecified"], UNKNOWN),
}
_PADDING = re.compile(
    r"^(aged?|from|[xy])[ _]*(?=\d|lt|ge|open)|\s*(?<![a-z])(years?|yrs?|y)\b( old)?"
)
_NUMBER = r"(\d{1,3})(?:[.,]0+)?"
_CLOSED = re.compile(rf"{_NUMBER}(?:\s*(?:[-\u2013\u2014_]|to)\s*{_NUMBER})?")
_INTERVAL = re.compile(r"\[(\d{1,3}), ?(\d{1,3})\)")
_BELOW = re.compile(rf"(?:<|lt|under|less than)\s*{_NUMBER}")
_OPEN = re.compile(
    rf"{_NUMBER}\s*(?:\+|plus|(?:and|or|&) (?:over|older|above|more|up))"
    rf"|(?:>=|\u2265|ge)\s*{_NUMBER}"
)
_YEAR = re.compile(
    r"(?:year|[xy])?[ _]?([12])[.,' \u00a0\u202f]?(\d{3})"
    r"(?:[.,]0+|-01-01(?: 00:00:00)?|\s*(?:\*|p|[(\[](?:[pre]|provisional|revised)[)\]]))?([-+]?)",
    re.IGNORECASE,
)


def standard_sex(sex: str) -> str:
    """Return "female", "male" or "total" for any usual spelling of them."""
    return choose("sex", str(sex).strip().lower(), SEXES)


def without_exponent(cell: str) -> str:
    """Write out a number such as 6.5e+01, which is how NumPy saves an age or a year.

    Examples
    --------
    >>> without_exponent("6.500E+01"), without_exponent("65-69")
    ('65', '65-69')
    """
    if re.fullmatch(r"\d[.,]\d+[eE]\+?\d\d?", cell):
        return f"{float(cell.replace(',', '.')):.12g}"
    return cell


def parse_ages(cell: str) -> Ages:
    """Read an age, a band of ages or an open group.

    Examples
    --------
    >>> [tuple(parse_ages(cell)) for cell in ["65 years", "65-69", "< 1 year", "110+"]]
    [(65, 1), (65, 5), (0, 1), (110, 0)]
    """
    text = _PADDING.sub("", " ".join(without_exponent(cell).lower().split())).removeprefix("'")
    if text in _WORDS:
        return _WORDS[text]
    if re.fullmatch(r"\d{4}-\d\d-\d\d.*|\d\d?-[a-z]{3}|[a-z]{3}-\d\d", text):
        raise ValueError("is a date; a spreadsheet may have made it from a band such as 1-4")
    if (found := _OPEN.fullmatch(text)) and (first := int(found[1] or found[2])) <= OLDEST_AGE:
        return Ages(first, 0)
    if (found := _BELOW.fullmatch(text)) and 0 < int(found[1]) <= OLDEST_AGE:
        return Ages(0, int(found[1]))
    if found := _INTERVAL.fullmatch(text):
        text = f"{found[1]}-{int(found[2]) - 1}"
    if found := _CLOSED.fullmatch(text):
        first, last = int(found[1]), int(found[2] or found[1])
        if first <= last <= OLDEST_AGE:
            return Ages(first, last - first + 1)
    raise ValueError(f"is not an age from 0 to {OLDEST_AGE}, such as 65, 65-69 or 110+")


def parse_year(cell: str) -> tuple[int, str]:
    """Read a year, and the - or + that marks a count before or after a change of territory.

    Examples
    --------
    >>> parse_year("X1961"), parse_year("1925+")
    ((1961, ''), (1925, '+'))
    """
    if (
        not (found := _YEAR.fullmatch(without_exponent(cell)))
        or not 1500 <= int(found[1] + found[2]) < 2300
    ):
        raise ValueError("is not a single calendar year")
    return int(found[1] + found[2]), found[3]
