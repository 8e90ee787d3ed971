"""Which tables of which files hold a population's mortality: one table, or a pair.

Each table of a pair has a *role*: "deaths", for which rates may stand in, or "exposure", for which
a population may. A table that is read alone has the role None.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass

from bayeslong.core.errors import InputError, warn
from bayeslong.data.mortality import titles
from bayeslong.data.mortality.headings import MORTALITY_SCHEMA
from bayeslong.data.mortality.labels import RATES
from bayeslong.data.mortality.layouts import MortalityLayout
from bayeslong.data.mortality.subgroups import shared_exposure_warning
from bayeslong.data.mortality.subtables import reassemble_subtables
from bayeslong.data.publishers.hmd import narrow_hmd_download
from bayeslong.data.publishers.hmd_titles import HmdTitle, parse_hmd_title
from bayeslong.data.tables.header_detection import Header, find_headers, require_one_header
from bayeslong.data.tables.options import TableOptions
from bayeslong.data.tables.reader import read_table_under
from bayeslong.data.tables.sources import (
    TableSource,
    list_sheets,
    source_error_context,
    source_name,
)

#: The quantities that measure exposure to risk, best first.
EXPOSURES = "exposure", "population"
#: The quantity of a table that does not say what it holds.
UNNAMED_QUANTITY = "figures"
# The quantities that will do for each role, best first.
_ROLE_QUANTITIES = {"deaths": ("deaths", *RATES), "exposure": EXPOSURES}


@dataclass(frozen=True, eq=False)
class SelectedTable:
    """A table of mortality that was chosen for reading.

    Attributes
    ----------
    source
        The file or the DataFrame that it is in.
    layout
        The table itself, and how it is arranged.
    quantities
        The one or two quantities that are taken from it, with any exposure last.
    """

    source: TableSource
    layout: MortalityLayout
    quantities: list[str]

    @property
    def name(self) -> str:
        """The name of the table's file, with that of its sheet if it has one."""
        sheet = self.layout.table.sheet
        return f"{source_name(self.source)} ({sheet})" if sheet else source_name(self.source)

    @property
    def sexes(self) -> list[str]:
        """The sexes that the table names."""
        with self.error_context():
            return self.layout.sexes

    @property
    def hmd_title(self) -> HmdTitle:
        """The table's title, parsed as an HMD title. Fields that it does not give are empty."""
        return parse_hmd_title(self.layout.table.title)

    @property
    def gives_rates_alone(self) -> bool:
        """Whether the table gives death rates without the help of another."""
        return len(self.quantities) > 1 or self.quantities[0] in RATES

    def error_context(self) -> AbstractContextManager[None]:
        """Return a context in which an `InputError` names the table's source."""
        return source_error_context(self.source)


@dataclass(frozen=True, eq=False)
class TableSelector:
    """Chooses which sheets, subtables and columns of the sources to read.

    Attributes
    ----------
    options
        How to read every sheet.
    sex
        The sex that is wanted, if the user said.
    rate_quantity
        "m" or "q", if the user said which of them the rates are.
    partial
        Whether to accept deaths or exposures alone, as when a file is only being described.
    """

    options: TableOptions
    sex: str | None
    rate_quantity: str | None
    partial: bool = False

    def select_from_one(self, source: TableSource, sheet: str | None) -> list[SelectedTable]:
        """Select from one source either a single table, or a pair of deaths and exposures."""
        with source_error_context(source):
            headers = self._candidate_headers(source, sheet, self.options)
            if pair := _assign_roles(headers):
                tables = [
                    self._read_selected_table(source, header, role) for role, header in pair.items()
                ]
                _check_same_population(*tables)
                return tables
            return [self._read_selected_table(source, require_one_header(headers), None)]

    def select_pair(
        self, sources: Sequence[TableSource], sheets: Sequence[str | None]
    ) -> list[SelectedTable]:
        """Find the deaths in the first source and sheet, and the exposures in the second."""
        tables = []
        for role, source, sheet in zip(_ROLE_QUANTITIES, sources, sheets, strict=True):
            with source_error_context(source):
                headers = self._candidate_headers(source, sheet, self._options_for(role))
                suited = [header for header in headers if _suits_role(header, role)]
                header = require_one_header(suited if suited else headers)
                tables.append(self._read_selected_table(source, header, role))
        _check_same_population(*tables)
        return tables

    def _options_for(self, role: str | None) -> TableOptions:
        """Return the options without those `columns` that are for the other table of a pair."""
        if role is None:
            return self.options
        other_role = "exposure" if role == "deaths" else "deaths"
        columns = {
            name: headings
            for name, headings in self.options.columns.items()
            if MORTALITY_SCHEMA.name_column(name) not in _ROLE_QUANTITIES[other_role]
        }
        return self.options.replace(columns=columns)

    def _candidate_headers(
        self, source: TableSource, sheet: str | None, options: TableOptions
    ) -> list[Header]:
        """Return the headers of a source's tables of mortality.

        Tables that are labelled with a sex other than the wanted one are left out, unless all are.
        """
        sheets = list_sheets(source, options.replace(sheet=sheet if sheet else None))
        headers = []
        for header in find_headers(narrow_hmd_download(sheets), MORTALITY_SCHEMA, options):
            headers += reassemble_subtables(header, options)
        if self.sex is None:
            return headers
        suited = [header for header in headers if _announced_sex(header) in (None, self.sex)]
        return suited if suited else headers

    def _read_selected_table(
        self, source: TableSource, header: Header, role: str | None
    ) -> SelectedTable:
        """Read the table under a header, and decide which quantities to take from it.

        Refuse an HMD table whose title contradicts its `role`. Warn if `where` seems to select only
        a part of the deaths.
        """
        table = read_table_under(header, MORTALITY_SCHEMA, self._options_for(role))
        announced = _announced_quantity(header)
        if role and announced and announced not in _ROLE_QUANTITIES[role]:
            if parse_hmd_title(table.title).product:
                raise InputError(
                    f"its title says that it holds {announced}, not {role}; are they swapped?"
                )
            announced = None  # Other publishers' titles are too loose to overrule the user.
        layout = MortalityLayout(table, self._default_quantity(source, role, announced))
        if layout.triangles is None and (message := shared_exposure_warning(table)):
            warn(message)
        return SelectedTable(source, layout, self._choose_quantities(layout, role))

    def _default_quantity(
        self, source: TableSource, role: str | None, announced: str | None
    ) -> str | None:
        """Return the quantity of figures whose headings name none, or None if it is unknown.

        In order of precedence it is the user's `rate_quantity`, the quantity `announced` around the
        table, the table's `role`, or the quantity in the file's name. For exposures,
        `rate_quantity` is ignored, and a file's name that says "population" overrides the role. If
        `partial`, an unknown quantity is `UNNAMED_QUANTITY`.
        """
        if self.rate_quantity and role != "exposure":
            return self.rate_quantity
        if announced:
            return announced
        in_file_name = titles.quantity_in(source_name(source))
        if role == "exposure" and in_file_name == "population":
            return "population"
        if role:
            return role
        if in_file_name:
            return in_file_name
        return UNNAMED_QUANTITY if self.partial else None

    def _choose_quantities(self, layout: MortalityLayout, role: str | None) -> list[str]:
        """Choose the best of a table's quantities for its role, or refuse the table."""
        available = layout.quantity_columns
        exposure = []
        if role is None:
            exposure = [name for name in EXPOSURES if name in available][:1]
        if self.rate_quantity and self.rate_quantity in available and role != "exposure":
            return [self.rate_quantity, *exposure]
        preferences: Sequence[str]
        if role:
            preferences = _ROLE_QUANTITIES[role]
        else:
            numerators = [name for name in _ROLE_QUANTITIES["deaths"] if name in available]
            if exposure and numerators:
                return [numerators[0], *exposure]
            preferences = [*RATES, *sorted(available)] if self.partial else RATES
        for name in preferences:
            if name in available:
                return [name]
        raise InputError(_explain_missing_quantities(sorted(available), role))


def _announced_sex(header: Header) -> str | None:
    """Return the sex that a sheet's name or title gives, unless the table has a column of sexes."""
    return None if "sex" in header.names else titles.sex_in(header.sheet.name, header.title)


def _announced_quantity(header: Header) -> str | None:
    """Return the quantity that a sheet's name, its title or the corner of a matrix gives."""
    texts = [header.sheet.name, header.title]
    if "year" not in header.names or "age" not in header.names:
        texts += header.cells[:1]
    return titles.quantity_in(*texts)


def _suits_role(header: Header, role: str) -> bool:
    """Tell whether the words around a table announce a quantity that will do for a role."""
    return _announced_quantity(header) in _ROLE_QUANTITIES[role]


def _assign_roles(headers: Sequence[Header]) -> dict[str, Header] | None:
    """Return the header for each role, or None unless there are just two and they make a pair."""
    if len(headers) != len(_ROLE_QUANTITIES):
        return None
    pair = {
        role: header for role in _ROLE_QUANTITIES for header in headers if _suits_role(header, role)
    }
    return pair if len(pair) == len(_ROLE_QUANTITIES) else None


def _explain_missing_quantities(available: list[str], role: str | None) -> str:
    """Say why a table's quantities will not do for its role, and which options may help."""
    listing = " and ".join(available) if available else "no known column"
    if role:
        return f"it holds {listing}, not {role}; are the files swapped? If not, set 'columns'"
    if available:
        cause = f"found only {listing}, but need deaths and exposure, or m, or q"
    else:
        cause = "it does not say what its figures are. For rates set 'quantity' to 'm' or 'q'"
    return (
        f"{cause}. For a pair of files give 'deaths' and 'exposures'; for other headers, 'columns'"
    )


def _check_same_population(deaths: SelectedTable, exposures: SelectedTable) -> None:
    """Refuse a pair of tables that differ in country, sex or kind of year (birth or calendar).

    Warn if one has several sexes and the other names none, or if their HMD releases differ.
    """
    tables = deaths, exposures
    sexes = [_sexes_in_table_or_name(table) for table in tables]
    if max(map(len, sexes)) > 1 and not all(sexes):
        warn(f"{tables[sexes.index([])].name} names no sex, and is taken to be of the one wanted.")
    countries = [table.hmd_title.country for table in tables]
    single_sexes = [names[0] if len(names) == 1 else "" for names in sexes]
    year_kinds = [
        "years of birth" if table.layout.is_by_cohort else "calendar years" for table in tables
    ]
    for first, second in (countries, single_sexes, year_kinds):
        if first and second and first != second:
            raise InputError(f"the deaths are for {first}, but the exposures for {second}")
    first, second = deaths.hmd_title.release, exposures.hmd_title.release
    if first and second and first != second:
        warn(f"The releases differ: the deaths are of {first}, and the exposures of {second}.")


def _sexes_in_table_or_name(table: SelectedTable) -> list[str]:
    """Return the sexes that a table names or, if it names none, the one in its file's name."""
    if table.sexes:
        return table.sexes
    sex = titles.sex_in(table.name)
    return [sex] if sex else []
