"""What the words around a table of mortality say about it."""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import date

HMD_CREDIT = (
    "Human Mortality Database. Max Planck Institute for Demographic Research, University of "
    "California, Berkeley, and French Institute for Demographic Studies. www.mortality.org"
)
SCALES = re.compile(
    r"(?P<per>per[ _]?(?:(?P<base>10+(?:[,. ]000)*|1(?:[,. ]000)+)|thousand|mille)|\u2030)"
    r"|(?P<thousands>(in[ _])?thousands|(?<![\d,.])'?000'?s\b|(?<=[$\u00a3\u20ac])000\b"
    r"|'000\b|\bx ?1,?000\b)"
    r"|(?P<millions>(in[ _])?millions)",
    re.IGNORECASE,
)

_HMD = re.compile(
    r"\W*(.+?),[\s\"]*(death rates|deaths|exposure|population size|life tables)[^,]*\(",
    re.IGNORECASE,
)
_QUANTITIES = {
    "m": r"death rates?|c?mxt?",
    "q": r"qxt?|probabilit\w+",
    "deaths": r"deaths|dxt?",
    "exposure": r"c?exposures?|ext?|exposed to risk",
    "population": r"populations?|pops?|pjan",
}
_SEXES = {
    "female": r"females?|women|(sex|gender)\W+f",
    "male": r"males?|men|(sex|gender)\W+m",
    "total": r"sex\W+total|both sexes|life tables.*, total",
}
# A day with its year dates a file or a period, and says nothing of when a population was counted.
_COUNTED = {
    "january": r"(1(st)? jan(uary)?|jan(uary)? 1(st)?)(?!,? \d{4}(?! ?(to |\d)))|pjan"
    r"|(start|beginning) of (the )?year|population size(?= \()",
    "central": r"mid ?year|1(st)? july|july 1(st)?|30(th)? june|(average|mean) (\w+ )?population",
}
_EXPOSED = {kind: rf"{kind} (expos\w+|etr)|expos\w+\W+{kind}" for kind in ("initial", "central")}
# Not `strptime`'s, which follow the locale.
_MONTHS = "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"
_BY_BIRTH = re.compile(r"\(cohort|years? of birth|birth (year|cohort)", re.IGNORECASE)


def _named(text: str, patterns: Mapping[str, str]) -> str | None:
    """Return the one name whose pattern is in the text, or None if there are none or several."""
    text = re.sub(r"[-_]", " ", text.lower())
    found = [name for name, words in patterns.items() if re.search(rf"\b({words})(?!\w)", text)]
    return found[0] if len(found) == 1 else None


def hmd_title(title: str) -> tuple[str, str]:
    """Return the population and the product that an HMD file's title names, or empty text."""
    found = _HMD.match(title[:300])
    return (found[1].replace(", Total Population", ""), found[2].lower()) if found else ("", "")


def hmd_release(title: str) -> str:
    """Return the date and the protocol that an HMD file's title gives."""
    found = re.search(r"Last modified:\W*(.*)", title)
    return " ".join(found[1].split()) if found else ""


def hmd_date(title: str) -> date | None:
    """Return the day on which an HMD file was last modified, if its title says.

    Examples
    --------
    >>> str(hmd_date("Utopia, Deaths (period 1x1), Last modified: 03 Jun 2022; Methods Protocol"))
    '2022-06-03'
    """
    if found := re.match(r"(\d\d?)[ -]([a-z]{3})[a-z]*[ -](\d{4})", hmd_release(title).lower()):
        with suppress(ValueError):
            return date(int(found[3]), _MONTHS.index(found[2]) + 1, int(found[1]))
    return None


def quantity_in(*texts: str) -> str | None:
    """Say what a table holds, by the first of the texts that tells.

    Examples
    --------
    >>> quantity_in("Sheet 1", "Deaths by age"), quantity_in("Deaths and population")
    ('deaths', None)
    """
    named = (_named(hmd_title(text)[1] or text, _QUANTITIES) for text in texts)
    return next(filter(None, named), None)


def sex_in(*texts: str) -> str | None:
    """Say which sex a table is for, by the first of the texts that tells."""
    return next(filter(None, (_named(text, _SEXES) for text in texts)), None)


def exposure_type_in(quantity: str, header: str, *around: str) -> str | None:
    """Say what kind a column of exposure or population is, by its header or the texts around it.

    Examples
    --------
    >>> exposure_type_in("exposure", "Ex", "Initial exposed to risk, 1 January 2000 to 2009")
    'initial'
    """
    if own := _named(header, {kind: kind for kind in _EXPOSED}) or _named(header, _COUNTED):
        return own
    patterns = _COUNTED if quantity == "population" else _EXPOSED
    return next(filter(None, (_named(text, patterns) for text in around)), None)


def is_by_birth(title: str) -> bool:
    """Tell whether a title says that the years are years of birth."""
    return bool(_BY_BIRTH.search(title))


def is_by_triangle(title: str) -> bool:
    """Tell whether a title says, as the HMD's do, that the rows are Lexis triangles."""
    return "(lexis triangle" in title.lower()


def scale_in(text: str, *, of_rates: bool) -> float:
    """Return the factor that turns rates "per 1,000", or counts "in thousands", into plain ones.

    Examples
    --------
    >>> scale_in("mx per 100,000", of_rates=True), scale_in("Pop ('000)", of_rates=False)
    (1e-05, 1000.0)
    """
    for found in SCALES.finditer(text):
        if of_rates and found["per"]:
            return 1 / int(re.sub(r"\D", "", found["base"] or "1000"))
        if not (of_rates or found["per"]):
            return 1e3 if found["thousands"] else 1e6
    return 1.0
