"""Which tables of which files hold a population's mortality: one, or deaths and exposures."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass

from bayeslong.core.errors import InputError, warn
from bayeslong.data.mortality import titles
from bayeslong.data.mortality.headings import MORTALITY
from bayeslong.data.mortality.labels import RATES
from bayeslong.data.mortality.layouts import MortalityLayout
from bayeslong.data.mortality.subgroups import doubt_of_selection
from bayeslong.data.mortality.subtables import plain_tables
from bayeslong.data.publishers.hmd import own_sheets
from bayeslong.data.tables.header_detection import Header, find_headers, only, table_under
from bayeslong.data.tables.options import Reading
from bayeslong.data.tables.sources import Rows, name_of, reading_of, sheets_of

EXPOSURES = "exposure", "population"
#: The quantity of a table that does not say what it holds.
FIGURES = "figures"
#: The quantities that will do for each table of a pair, best first.
_ROLES = {"deaths": ("deaths", *RATES), "exposure": EXPOSURES}


@dataclass(frozen=True, eq=False)
class Part:
    """A table of some `source`, and the `quantities` that are taken from it."""

    source: Rows
    layout: MortalityLayout
    quantities: list[str]

    @property
    def name(self) -> str:
        """Its sheet's name or its file's."""
        return name_of(self.source) + f" ({self.layout.table.sheet})" * bool(
            self.layout.table.sheet
        )

    @property
    def sexes(self) -> list[str]:
        """The sexes that it holds, as far as it says."""
        with self.error_context():
            return self.layout.sexes

    @property
    def is_whole(self) -> bool:
        """Whether it gives death rates without the help of another."""
        return len(self.quantities) > 1 or self.quantities[0] in RATES

    def error_context(self) -> AbstractContextManager[None]:
        """Return a context in which errors name the source."""
        return reading_of(self.source)


@dataclass(frozen=True, eq=False)
class Search:
    """What is wanted: a `sex`, and the `quantity` of rates that do not say which they are.

    A `partial` search is content with half of a pair.
    """

    reading: Reading
    sex: str | None
    quantity: str | None
    partial: bool = False

    def alone(self, source: Rows, sheet: str | None) -> list[Part]:
        """Find all that is needed in one source, which may have a sheet for each of a pair."""
        with reading_of(source):
            headers = self._headers(source, sheet, self.reading)
            if len(headers) == 2 and (pair := _by_role(headers)):
                return _checked([self._part(source, pair[role], role) for role in _ROLES])
            return [self._part(source, only(headers), None)]

    def pair(self, sources: Sequence[Rows], sheets: Sequence[str | None]) -> list[Part]:
        """Find the deaths in one source and the exposures in another."""
        parts = []
        for role, source, sheet in zip(_ROLES, sources, sheets, strict=True):
            with reading_of(source):
                headers = self._headers(source, sheet, self._reading(role))
                suited = [header for header in headers if _held(header) in _ROLES[role]]
                parts.append(self._part(source, only(suited or headers), role))
        return _checked(parts)

    def _reading(self, role: str | None) -> Reading:
        """Leave out the `columns` that are for the other table of a pair."""
        others = [name for each in _ROLES if role not in (None, each) for name in _ROLES[each]]
        columns = self.reading.columns.items()
        own = {name: texts for name, texts in columns if MORTALITY.column(name) not in others}
        return self.reading.replace(columns=own)

    def _headers(self, source: Rows, sheet: str | None, reading: Reading) -> list[Header]:
        sheets = own_sheets(sheets_of(source, reading.replace(sheet=sheet or None)))
        found = find_headers(sheets, MORTALITY, reading)
        headers = [header for whole in found for header in plain_tables(whole, reading)]
        sexes = (
            None if "sex" in h.names else titles.sex_in(h.sheet.name, h.title) for h in headers
        )
        suited = [h for h, sex in zip(headers, sexes, strict=True) if sex in (None, self.sex)]
        return suited if suited and self.sex else headers

    def _part(self, source: Rows, header: Header, role: str | None) -> Part:
        table, held = table_under(header, MORTALITY, self._reading(role)), _held(header)
        if role and held not in (None, *_ROLES[role]) and titles.hmd_title(table.title)[1]:
            raise InputError(f"its title says that it holds {held}, not {role}; are they swapped?")
        given = self.quantity if role != "exposure" else None
        if role:
            held = held if held in _ROLES[role] else None
            by_name = titles.quantity_in(name_of(source))
            held = held or (by_name if by_name == "population" and role == "exposure" else role)
        unnamed = given or held or titles.quantity_in(name_of(source))
        layout = MortalityLayout(table, unnamed or (FIGURES if self.partial else None))
        if layout.triangles is None and (doubt := doubt_of_selection(table)):
            warn(doubt)
        return Part(source, layout, self._quantities(layout, role, given))

    def _quantities(self, layout: MortalityLayout, role: str | None, rate: str | None) -> list[str]:
        held = layout.figures
        exposure = [name for name in EXPOSURES if name in held][:1]
        exposure = [] if role else exposure
        if rate in held:
            return [str(rate), *exposure]
        if exposure and (found := [name for name in _ROLES["deaths"] if name in held]):
            return [found[0], *exposure]
        wanted = _ROLES[role] if role else [*RATES, *(sorted(held) if self.partial else [])]
        if found := [name for name in wanted if name in held]:
            return found[:1]
        raise InputError(_lack(" and ".join(sorted(held)), role))


def _held(header: Header) -> str | None:
    corner = (
        " ".join(header.cells[:1])
        if "year" not in header.names or "age" not in header.names
        else ""
    )
    return titles.quantity_in(header.sheet.name, header.title, corner)


def _by_role(headers: Sequence[Header]) -> dict[str, Header] | None:
    found = {role: h for h in headers for role, held in _ROLES.items() if _held(h) in held}
    return found if len(found) == len(_ROLES) else None


def _lack(held: str, role: str | None) -> str:
    if role:
        what = held or "no known column"
        return f"it holds {what}, not {role}; are the files swapped? If not, set 'columns'"
    cause = (
        f"found only {held}, but need deaths and exposure, or m, or q"
        if held
        else "it does not say what its figures are. For rates set 'quantity' to 'm' or 'q'"
    )
    return (
        f"{cause}. For a pair of files give 'deaths' and 'exposures'; for other headers, 'columns'"
    )


def _checked(parts: list[Part]) -> list[Part]:
    """Make sure that deaths and exposures are of one population."""
    layouts = [part.layout for part in parts]
    sexes = [part.sexes or [*filter(None, [titles.sex_in(part.name)])] for part in parts]
    if max(map(len, sexes)) > 1 and not all(sexes):
        warn(f"{parts[sexes.index([])].name} names no sex, and is taken to be of the one wanted.")
    facts = [
        [titles.hmd_title(layout.table.title)[0] for layout in layouts],
        ["".join(own) if len(own) == 1 else "" for own in sexes],
        ["years of birth" if layout.is_by_cohort else "calendar years" for layout in layouts],
    ]
    for first, second in facts:
        if first and second and first != second:
            raise InputError(f"the deaths are for {first}, but the exposures for {second}")
    first, second = (titles.hmd_release(layout.table.title) for layout in layouts)
    if first and second and first != second:
        warn(f"The releases differ: the deaths are of {first}, and the exposures of {second}.")
    return parts
