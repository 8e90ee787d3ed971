"""The title line of a file from the Human Mortality Database (HMD).

It reads like "Utopia, Deaths (period 1x1), Last modified: 03 Jun 2022; Methods Protocol: v6".
"""

import re
from datetime import date
from typing import NamedTuple

HMD_CREDIT = (
    "Human Mortality Database. Max Planck Institute for Demographic Research, University of "
    "California, Berkeley, and French Institute for Demographic Studies. www.mortality.org"
)

_COUNTRY_AND_PRODUCT = re.compile(
    r"\W*(.+?),[\s\"]*(death rates|deaths|exposure|population size|life tables)[^,]*\(",
    re.IGNORECASE,
)
_MAX_CHARACTERS_SEARCHED = 300
_RELEASE = re.compile(r"Last modified:\W*(.*)")
_DATE = re.compile(r"(\d\d?)[ -]([a-z]{3})[a-z]*[ -](\d{4})")
# Not `strptime`'s, which follow the locale.
_MONTHS = "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"


class HmdTitle(NamedTuple):
    """What an HMD title says. A field is empty if the title does not give it.

    Attributes
    ----------
    country
        The population, such as "Belgium".
    product
        "deaths", "exposure", "death rates", "population size" or "life tables".
    release
        The date of the last modification, and the version of the methods protocol.
    """

    country: str
    product: str
    release: str

    @property
    def last_modified(self) -> date | None:
        """The day on which the file was last modified, or None if the title gives no valid one."""
        match = _DATE.match(self.release.lower())
        if not match:
            return None
        day, month, year = match.groups()
        try:
            return date(int(year), _MONTHS.index(month) + 1, int(day))
        except ValueError:
            return None


def parse_hmd_title(text: str) -> HmdTitle:
    """Read the text above a table as an HMD title.

    `country` and `product` are empty unless the text starts like an HMD title. `release` is the
    rest of the line after "Last modified:", in any text.

    Examples
    --------
    >>> title = parse_hmd_title("Utopia, Deaths (period 1x1), Last modified: 03 Jun 2022; MPv6")
    >>> title.country, title.product, str(title.last_modified)
    ('Utopia', 'deaths', '2022-06-03')
    """
    country = product = release = ""
    if match := _COUNTRY_AND_PRODUCT.match(text[:_MAX_CHARACTERS_SEARCHED]):
        country = match[1].replace(", Total Population", "")
        product = match[2].lower()
    if match := _RELEASE.search(text):
        release = " ".join(match[1].split())
    return HmdTitle(country, product, release)


def announces_lexis_triangles(title: str) -> bool:
    """Tell whether a title says, in the HMD's words, that the rows are Lexis triangles."""
    return "(lexis triangle" in title.lower()
