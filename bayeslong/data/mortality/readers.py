"""Reading experience from files, DataFrames, a folder of HMD downloads and the bundled sets."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import resources
from typing import Any, Literal

from pydantic import Field

from bayeslong.core.errors import InputError, check_names, look_up, warn
from bayeslong.core.spec import Span
from bayeslong.core.types import PathLike
from bayeslong.data.experience import Experience
from bayeslong.data.mortality import plausibility
from bayeslong.data.mortality.conversions import ConversionOptions, convert_to_experience
from bayeslong.data.mortality.labels import SEXES, standard_sex
from bayeslong.data.mortality.source_selection import SelectedTable, TableSelector
from bayeslong.data.publishers.hmd import choose_hmd_files
from bayeslong.data.publishers.hmd_titles import HMD_CREDIT
from bayeslong.data.tables.options import TableOptions, Texts
from bayeslong.data.tables.sources import TableSource, source_name

# The title and the credit of each bundled data set.
_DATASETS = {
    "denmark": (
        "Denmark",
        "Statistics Denmark (StatBank), as tabulated by Bendix Carstensen in the R package Epi",
    ),
    "usa_nchs": (
        "United States (NCHS)",
        "US National Center for Health Statistics, United States Life Tables",
    ),
    "usa_ssa": (
        "United States (SSA)",
        "US Social Security Administration, 2011 Trustees Report; tables 1501 and 1502 of the "
        "Society of Actuaries' collection",
    ),
}


class ExperienceOptions(TableOptions, ConversionOptions):
    """The validated options of `read_experience`, apart from its sources.

    The methods are the steps of `read_experience`.
    """

    sheet: Texts | None = Field(default=None, max_length=2)  # type: ignore[assignment]
    sex: str | None = None
    ages: Span | None = None
    years: Span | None = None

    def select_tables(
        self,
        source: TableSource | None = None,
        deaths: TableSource | None = None,
        exposures: TableSource | None = None,
        hmd: str | None = None,
        hmd_dir: PathLike | None = None,
        *,
        partial: bool = False,
    ) -> list[SelectedTable]:
        """Find the one table, or the tables of deaths and of exposures, in the sources.

        The sources are those of `read_experience`. If `partial`, a table that has only deaths or
        only exposures is accepted.
        """
        given = [value for value in (source, deaths, hmd) if value is not None]
        if len(given) != 1 or (exposures is not None and hmd is not None):
            raise InputError(
                "give exactly one source: a table, 'deaths' with 'exposures', or 'hmd'"
            )
        if deaths is not None and exposures is None:
            raise InputError("'deaths' and 'exposures' must be given together")
        selector = TableSelector(self._table_options, self._standard_sex, self.quantity, partial)
        if hmd is not None:
            locations, messages = choose_hmd_files(hmd, hmd_dir)
            for message in messages:
                warn(message)
            paths, members = zip(*locations, strict=True)
            return selector.select_pair(paths, members)
        sheets: Sequence[str | None] = [None] if self.sheet is None else self.sheet
        first_source = given[0]
        if exposures is None and len(sheets) == 1:
            return selector.select_from_one(first_source, sheets[0])
        second_source = first_source if exposures is None else exposures
        return selector.select_pair([first_source, second_source], [sheets[0], sheets[-1]])

    def to_experience(self, tables: list[SelectedTable]) -> Experience:
        """Convert selected tables to a labelled experience of the wanted sex, ages and years."""
        sex = _infer_sex(tables) if self.sex is None else self._standard_sex
        experience = convert_to_experience(tables, sex, self)
        hmd_country = max(table.hmd_title.country for table in tables)
        if hmd_country:
            experience = replace(experience, label=hmd_country, credit=HMD_CREDIT)
        else:
            experience = replace(experience, label=source_name(tables[0].source))
        if sex:
            experience = replace(experience, label=f"{experience.label}, {sex}", sex=sex)
        return experience.select(ages=self.ages, years=self.years, band=self.band)

    def plausibility_warnings(self, experience: Experience) -> list[str]:
        """Return warnings of suspect data, omitting blank deaths if `missing_deaths` is set."""
        check_blanks = self.missing_deaths is None
        return list(plausibility.suspect_data_warnings(experience, check_blanks=check_blanks))

    @property
    def _table_options(self) -> TableOptions:
        """The fields of `TableOptions` apart from `sheet`, which may differ between two tables."""
        return TableOptions(**self.model_dump(include=set(TableOptions.model_fields) - {"sheet"}))

    @property
    def _standard_sex(self) -> str | None:
        """The wanted sex as "female", "male" or "total", or None if none was given."""
        return None if self.sex is None else standard_sex(self.sex)


def read_experience(
    source: TableSource | None = None,
    *,
    deaths: TableSource | None = None,
    exposures: TableSource | None = None,
    hmd: str | None = None,
    hmd_dir: PathLike | None = None,
    sex: str | None = None,
    ages: tuple[int, int] | None = None,
    years: tuple[int, int] | None = None,
    band: int | None = None,
    exposure_type: Literal["central", "initial", "january"] | None = None,
    quantity: Literal["m", "q"] | None = None,
    per: float = 1,
    missing_deaths: Literal["unknown", "zero"] | None = None,
    sheet: str | int | Sequence[str | int] | None = None,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    where: Mapping[str, str | int] | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    **unknown: Any,
) -> Experience:
    """Read one population's mortality from long tables or matrices: text, xlsx or zip.

    The figures are converted to deaths D and central exposures E, or else to central rates m. A
    probability of death becomes m = -log(1 - q), an initial exposure becomes E by subtracting
    D / 2, and a population on 1 January by averaging it with the next year's.

    Parameters
    ----------
    source
        A file or a DataFrame with deaths and exposures, or rates, by age and year.
    deaths, exposures
        In place of `source`: one for each. Rates may stand in for the deaths.
    hmd, hmd_dir
        In place of either: a country code of the Human Mortality Database, and the folder or the
        zip archive of its downloads, which defaults to the environment variable `BAYESLONG_HMD`.
        Of several downloads the newest is read, and a warning names it.
    sex
        "female", "male" or "total". Needed when the source holds more than one.
    ages, years
        The first and the last to keep. By default all are kept.
    band
        Sums deaths and exposures over so many years of age at a time, or says that rows at ages
        such as 60, 65, 70 are bands. By default the source's own age groups are kept.
    exposure_type
        Whether exposures are person-years or a mid-year population ("central"), initial exposures,
        or a population on 1 January. By default, what the file says, or else central.
    quantity
        Whether rates are central rates ("m") or probabilities ("q"), if the file does not say.
    per
        1000 for rates per thousand, or for exposures in thousands, if the file does not say.
    missing_deaths
        Whether a cell with exposure and no figure for deaths had none ("zero"), or is left out
        ("unknown"). By default it is left out with a warning.
    sheet
        The sheet of a workbook or the file in a zip archive, if several would do; or a pair of
        them, for the deaths and the exposures.
    columns
        The heading of each column that goes by an unusual one, as in `{"age": "Alter"}`.
    where
        Keeps only the rows with a given cell under a heading, as in `{"Country": "Spain"}`.
    encoding
        The encoding of a text file, such as "cp1250". By default it is detected.
    decimal
        The decimal mark. By default it is inferred from the cells.
    **unknown
        Any other keyword is refused, with a suggestion of the one that was meant.

    Returns
    -------
    Experience
        Its `table` has `m`, and `deaths` and `exposure` if they are known, by `age` and `year`. Its
        `conversions` list what was done to the source's figures.

    Raises
    ------
    InputError
        If the source cannot be read, could be read in two ways, or cannot hold death rates.

    Examples
    --------
    >>> import pandas as pd
    >>> rows = {"year": [2000, 2001], "age": 70, "deaths": [30, 28], "exposure": 1000}
    >>> read_experience(pd.DataFrame(rows)).table["m"].values
    array([[0.03 , 0.028]])
    """
    keywords: dict[str, Any] = {
        "sex": sex,
        "ages": ages,
        "years": years,
        "band": band,
        "exposure_type": exposure_type,
        "quantity": quantity,
        "per": per,
        "missing_deaths": missing_deaths,
        "sheet": sheet,
        "columns": {} if columns is None else columns,
        "where": {} if where is None else where,
        "encoding": encoding,
        "decimal": decimal,
    }
    options = ExperienceOptions(**keywords, **unknown)
    tables = options.select_tables(source, deaths, exposures, hmd, hmd_dir)
    experience = options.to_experience(tables)
    if reason := plausibility.reason_to_refuse(experience):
        raise InputError(f"{experience}: {reason}")
    for message in options.plausibility_warnings(experience):
        warn(f"{experience.label}: {message}")
    return experience


def load_dataset(
    name: str,
    *,
    sex: str,
    ages: tuple[int, int] | None = None,
    years: tuple[int, int] | None = None,
    band: int | None = None,
    **unknown: Any,
) -> Experience:
    """Load one sex of a data set that comes with the package.

    Parameters
    ----------
    name
        "denmark": deaths and exposures at ages 0-99+ in 1974-2012. "usa_nchs": death probabilities
        at ages 0-99 in 2001-2023, smoothed at the oldest ages. "usa_ssa": graduated death
        probabilities at ages 0-110 in 1900-2007.
    sex
        "female" or "male". Denmark also has their "total".
    ages, years
        The first and the last to keep. By default all are kept.
    band
        Sums deaths and exposures over so many years of age at a time. By default ages are single.
    **unknown
        Any other keyword is refused, with a suggestion of the one that was meant.

    Returns
    -------
    Experience
        Its `table` has `m`, and for Denmark `deaths` and `exposure`, by `age` and `year`. Its
        `credit` names the source to acknowledge.

    References
    ----------
    Statistics Denmark (StatBank), as tabulated by Bendix Carstensen in the R package Epi.

    US National Center for Health Statistics, United States Life Tables.

    US Social Security Administration, 2011 Trustees Report; tables 1501 and 1502 of the Society of
    Actuaries' collection.

    Examples
    --------
    >>> load_dataset("denmark", sex="male", ages=(60, 89))
    <Experience: Denmark, male, ages 60-89, 1974-2012; deaths and exposures>
    """
    check_names(unknown, ["sex", "ages", "years", "band"])
    title, credit = look_up("dataset", name, _DATASETS)
    if sex is None:
        raise InputError("set 'sex' to female or male")
    with resources.as_file(resources.files("bayeslong.data") / "bundle" / f"{name}.csv") as path:
        experience = read_experience(path, sex=sex, ages=ages, years=years, band=band)
    return replace(experience, label=f"{title}, {standard_sex(sex)}", credit=credit)


def _infer_sex(tables: list[SelectedTable]) -> str | None:
    """Return the sex of the first table that is for just one standard sex, or else None."""
    sexes_by_table = [table.sexes for table in tables]
    for sexes in sexes_by_table:
        if len(sexes) == 1 and sexes[0] in SEXES:
            return sexes[0]
    return None
