"""Ages, years and sexes, as tables label them."""

import re
from typing import NamedTuple

from bayeslong.core.errors import look_up
from bayeslong.core.spec import OLDEST_AGE

#: The columns that identify one of the *long rows*, the DataFrame into which any layout is read:
#: the fields of an `AgeGroup`, and of a `YearLabel`. Its other columns are quantities.
ROW_KEYS = ["first_age", "width", "year", "territory"]
#: The quantities that cannot be summed.
RATES = "m", "q"
#: The standard name of the sex for each way of writing it.
SEXES = {
    **dict.fromkeys(["female", "females", "women", "woman", "f"], "female"),
    **dict.fromkeys(["male", "males", "men", "man", "m"], "male"),
    **dict.fromkeys(["total", "both", "both sexes", "all", "persons", "t"], "total"),
}


class AgeGroup(NamedTuple):
    """The `width` years of age from `first_age`. An open group, such as 110+, has a width of 0."""

    first_age: int
    width: int


class YearLabel(NamedTuple):
    """A calendar `year`, and the `territory` that its count is for.

    Where borders changed, the HMD counts the population twice: "-" marks the count before the
    change and "+" the count after it. In any other year `territory` is empty.
    """

    year: int
    territory: str


#: An open group that does not state its first age, and begins where the other ages end.
REMAINING_AGES = AgeGroup(-1, 0)
#: The group of those whose age is not known.
UNKNOWN_AGE = AgeGroup(-2, 0)

_NAMED_GROUPS = {
    **dict.fromkeys(["open-ended age class", "open"], REMAINING_AGES),
    **dict.fromkeys(
        ["unknown", "unk", "not stated", "not known", "ns", "unspecified"], UNKNOWN_AGE
    ),
}
_WORDS_AROUND_AGE = re.compile(
    r"^(aged?|from|[xy])[ _]*(?=\d|lt|ge|open)|\s*(?<![a-z])(years?|yrs?|y)\b( old)?"
)
_DATE = re.compile(r"\d{4}-\d\d-\d\d.*|\d\d?-[a-z]{3}|[a-z]{3}-\d\d")
_AGE = r"(\d{1,3})(?:[.,]0+)?"
_AGE_OR_RANGE = re.compile(rf"{_AGE}(?:\s*(?:[-\u2013\u2014_]|to)\s*{_AGE})?")
_HALF_OPEN_INTERVAL = re.compile(r"\[(\d{1,3}), ?(\d{1,3})\)")
_BELOW_AGE = re.compile(rf"(?:<|lt|under|less than)\s*{_AGE}")
_OPEN_GROUP = re.compile(
    rf"{_AGE}\s*(?:\+|plus|(?:and|or|&) (?:over|older|above|more|up))"
    rf"|(?:>=|\u2265|ge)\s*{_AGE}"
)
# As in 1961, X1961, 1,961, 1961.0, 1961-01-01, 1961 (p) and 1961+.
_YEAR = re.compile(
    r"(?:year|[xy])?[ _]?([12])[.,' \u00a0\u202f]?(\d{3})"
    r"(?:[.,]0+|-01-01(?: 00:00:00)?|\s*(?:\*|p|[(\[](?:[pre]|provisional|revised)[)\]]))?([-+]?)",
    re.IGNORECASE,
)


def standard_sex(sex: str) -> str:
    """Return "female", "male" or "total" for a usual spelling of one, and refuse other text."""
    return look_up("sex", str(sex).strip().lower(), SEXES)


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


def parse_age_group(cell: str) -> AgeGroup:
    """Read an age, a band of ages or an open group, or raise `ValueError`.

    Examples
    --------
    >>> [tuple(parse_age_group(cell)) for cell in ["65 years", "65-69", "< 1 year", "110+"]]
    [(65, 1), (65, 5), (0, 1), (110, 0)]
    """
    text = " ".join(without_exponent(cell).lower().split())
    text = _WORDS_AROUND_AGE.sub("", text).removeprefix("'")
    if text in _NAMED_GROUPS:
        return _NAMED_GROUPS[text]
    if _DATE.fullmatch(text):
        raise ValueError("is a date; a spreadsheet may have made it from a band such as 1-4")
    if match := _OPEN_GROUP.fullmatch(text):
        first = int(match[1] if match[1] else match[2])
        if first <= OLDEST_AGE:
            return AgeGroup(first, 0)
    elif match := _BELOW_AGE.fullmatch(text):
        if 0 < int(match[1]) <= OLDEST_AGE:
            return AgeGroup(0, int(match[1]))
    elif bounds := _closed_age_range(text):
        first, last = bounds
        if first <= last <= OLDEST_AGE:
            return AgeGroup(first, last - first + 1)
    raise ValueError(f"is not an age from 0 to {OLDEST_AGE}, such as 65, 65-69 or 110+")


def parse_year(cell: str) -> YearLabel:
    """Read a year, with any - or + that marks a change of territory, or raise `ValueError`.

    Examples
    --------
    >>> tuple(parse_year("X1961")), tuple(parse_year("1925+"))
    ((1961, ''), (1925, '+'))
    """
    if match := _YEAR.fullmatch(without_exponent(cell)):
        year = int(match[1] + match[2])
        if 1500 <= year < 2300:
            return YearLabel(year, match[3])
    raise ValueError("is not a single calendar year")


def _closed_age_range(text: str) -> tuple[int, int] | None:
    """Return the first and the last age of "65", "65-69" or "[65, 70)", or else None."""
    if match := _HALF_OPEN_INTERVAL.fullmatch(text):
        return int(match[1]), int(match[2]) - 1
    if match := _AGE_OR_RANGE.fullmatch(text):
        first = int(match[1])
        return first, int(match[2]) if match[2] else first
    return None
