"""What the words around a table of mortality say about it: its title, headings and file name."""

import re
from collections.abc import Iterable, Mapping

from bayeslong.data.publishers.hmd_titles import parse_hmd_title

#: Matches a statement of scale, such as "per 1,000", "in thousands", "'000" or "millions".
SCALE_PHRASE = re.compile(
    r"(?P<per>per[ _]?(?:(?P<base>10+(?:[,. ]000)*|1(?:[,. ]000)+)|thousand|mille)|\u2030)"
    r"|(?P<thousands>(in[ _])?thousands|(?<![\d,.])'?000'?s\b|(?<=[$\u00a3\u20ac])000\b"
    r"|'000\b|\bx ?1,?000\b)"
    r"|(?P<millions>(in[ _])?millions)",
    re.IGNORECASE,
)

_QUANTITY_PATTERNS = {
    "m": r"death rates?|c?mxt?",
    "q": r"qxt?|probabilit\w+",
    "deaths": r"deaths|dxt?",
    "exposure": r"c?exposures?|ext?|exposed to risk",
    "population": r"populations?|pops?|pjan",
}
_SEX_PATTERNS = {
    "female": r"females?|women|(sex|gender)\W+f",
    "male": r"males?|men|(sex|gender)\W+m",
    "total": r"sex\W+total|both sexes|life tables.*, total",
}
# A day with its year dates a file or a period, and says nothing of when a population was counted.
_POPULATION_TYPE_PATTERNS = {
    "january": r"(1(st)? jan(uary)?|jan(uary)? 1(st)?)(?!,? \d{4}(?! ?(to |\d)))|pjan"
    r"|(start|beginning) of (the )?year|population size(?= \()",
    "central": r"mid ?year|1(st)? july|july 1(st)?|30(th)? june|(average|mean) (\w+ )?population",
}
_EXPOSURE_TYPE_WORDS = {"initial": "initial", "central": "central"}
_EXPOSURE_TYPE_PATTERNS = {
    kind: rf"{kind} (expos\w+|etr)|expos\w+\W+{kind}" for kind in _EXPOSURE_TYPE_WORDS
}
_YEARS_OF_BIRTH = re.compile(r"\(cohort|years? of birth|birth (year|cohort)", re.IGNORECASE)


def quantity_in(*texts: str) -> str | None:
    """Return the quantity in the first of the texts that names exactly one, or else None.

    Examples
    --------
    >>> quantity_in("Sheet 1", "Deaths by age"), quantity_in("Deaths and population")
    ('deaths', None)
    """
    subjects = []
    for text in texts:
        product = parse_hmd_title(text).product
        subjects.append(product if product else text)
    return _first_unambiguous_match(subjects, _QUANTITY_PATTERNS)


def sex_in(*texts: str) -> str | None:
    """Return the sex in the first of the texts that names exactly one, or else None."""
    return _first_unambiguous_match(texts, _SEX_PATTERNS)


def exposure_type_in(quantity: str, heading: str, *surroundings: str) -> str | None:
    """Return "central", "initial" or "january" for a column of exposure or population, or None.

    The column's own `heading` decides, or else the first of the surrounding texts that tells.

    Examples
    --------
    >>> exposure_type_in("exposure", "Ex", "Initial exposed to risk, 1 January 2000 to 2009")
    'initial'
    """
    for patterns in (_EXPOSURE_TYPE_WORDS, _POPULATION_TYPE_PATTERNS):
        if exposure_type := _first_unambiguous_match([heading], patterns):
            return exposure_type
    patterns = _POPULATION_TYPE_PATTERNS if quantity == "population" else _EXPOSURE_TYPE_PATTERNS
    return _first_unambiguous_match(surroundings, patterns)


def announces_years_of_birth(title: str) -> bool:
    """Tell whether a title says that the years are years of birth."""
    return bool(_YEARS_OF_BIRTH.search(title))


def scale_in(text: str, *, of_rates: bool) -> float:
    """Return the factor that turns rates "per 1,000", or counts "in thousands", into plain ones.

    Examples
    --------
    >>> scale_in("mx per 100,000", of_rates=True), scale_in("Pop ('000)", of_rates=False)
    (1e-05, 1000.0)
    """
    for match in SCALE_PHRASE.finditer(text):
        if of_rates and match["per"]:
            base = int(re.sub(r"\D", "", match["base"])) if match["base"] else 1000
            return 1 / base
        if not of_rates and not match["per"]:
            return 1e3 if match["thousands"] else 1e6
    return 1.0


def _first_unambiguous_match(texts: Iterable[str], patterns: Mapping[str, str]) -> str | None:
    """Return the key of the only pattern in the first text that matches exactly one, or None."""
    for text in texts:
        words = re.sub(r"[-_]", " ", text.lower())
        keys = [
            key for key, pattern in patterns.items() if re.search(rf"\b({pattern})(?!\w)", words)
        ]
        if len(keys) == 1:
            return keys[0]
    return None
