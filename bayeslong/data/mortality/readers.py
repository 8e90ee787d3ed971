"""Reading experience from files, DataFrames, a folder of HMD downloads and the bundled sets."""

from collections.abc import Sequence
from dataclasses import replace
from importlib import resources
from typing import Any, Literal

from pydantic import Field

from bayeslong.core.errors import InputError, choose, warn
from bayeslong.core.spec import Span
from bayeslong.core.types import PathLike
from bayeslong.data.experience import Experience
from bayeslong.data.mortality import plausibility, titles
from bayeslong.data.mortality.conversions import Conversion, Meaning
from bayeslong.data.mortality.labels import SEXES, standard_sex
from bayeslong.data.mortality.source_selection import Part, Search
from bayeslong.data.publishers.hmd import newest_files
from bayeslong.data.tables.options import Reading, Texts
from bayeslong.data.tables.sources import Rows, name_of

_DATASETS = {
    "denmark": (
        "Denmark",
        "Statistics Denmark (StatBank), as tabulated by Bendix Carstensen in the R package Epi",
    ),
    "usa_ssa": (
        "United States (SSA)",
        "US Social Security Administration, 2011 Trustees Report; tables 1501 and 1502 of the "
        "Society of Actuaries' collection",
    ),
}


class Request(Reading, Meaning):
    """The options of `read_experience`, but for the files."""

    sheet: Texts | None = Field(default=None, max_length=2)  # type: ignore[assignment]
    sex: str | None = None
    ages: Span | None = None
    years: Span | None = None

    def parts(
        self,
        source: Rows | None = None,
        deaths: Rows | None = None,
        exposures: Rows | None = None,
        hmd: str | None = None,
        hmd_dir: PathLike | None = None,
        *,
        partial: bool = False,
    ) -> list[Part]:
        """Find the table, or the pair of tables. If `partial`, half of a pair will do."""
        given = [each for each in (source, deaths, hmd) if each is not None]
        if len(given) != 1 or (exposures is not None and hmd is not None):
            raise InputError(
                "give exactly one source: a table, 'deaths' with 'exposures', or 'hmd'"
            )
        if deaths is not None and exposures is None:
            raise InputError("'deaths' and 'exposures' must be given together")
        search = Search(self.reading, self._sex, self.quantity, partial)
        sheets: Sequence[str | None] = self.sheet or [None]
        if hmd is not None:
            files, remarks = newest_files(hmd, hmd_dir)
            for remark in remarks:
                warn(remark)
            return search.pair(*zip(*files, strict=True))
        if exposures is None and len(sheets) == 1:
            return search.alone(given[0], sheets[0])
        second = given[0] if exposures is None else exposures
        return search.pair([given[0], second], [sheets[0], sheets[-1]])

    def experience(self, parts: list[Part]) -> Experience:
        """Convert the tables, and keep the ages and years that are wanted."""
        held = [part.sexes for part in parts]
        sex = self._sex or next((own[0] for own in held if len(own) == 1 and own[0] in SEXES), None)
        whole = Conversion(parts, sex, self).experience()
        country = max(titles.hmd_title(part.layout.table.title)[0] for part in parts)
        name = country or name_of(parts[0].source)
        label, credit = f"{name}, {sex}" if sex else name, titles.HMD_CREDIT * bool(country)
        whole = replace(whole, label=label, credit=credit, sex=sex or "")
        return whole.select(ages=self.ages, years=self.years, band=self.band)

    def doubts(self, experience: Experience) -> list[str]:
        """Say what is suspect, unless an option has settled it."""
        return [*plausibility.doubts(experience, of_blanks=self.missing_deaths is None)]

    @property
    def reading(self) -> Reading:
        """The options that hold for every sheet."""
        return Reading(**self.model_dump(include=set(Reading.model_fields) - {"sheet"}))

    @property
    def _sex(self) -> str | None:
        return None if self.sex is None else standard_sex(self.sex)


def read_experience(
    source: Rows | None = None,
    *,
    deaths: Rows | None = None,
    exposures: Rows | None = None,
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
    **options: Any,
) -> Experience:
    """Read one population's mortality from long tables or matrices: text, xlsx or zip.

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
        Inclusive ranges to keep.
    band
        Sums deaths and exposures over so many ages at a time.
    exposure_type
        Whether exposures are person-years or a mid-year population ("central"), initial exposures,
        or a population on 1 January. By default, what the file says, or else central.
    quantity
        Whether rates are central rates or probabilities, if the file does not say.
    per
        1000 for rates per thousand, or for exposures in thousands, if the file does not say.
    missing_deaths
        Whether a cell with exposure and no figure for deaths had none, or is left out.
    **options
        `sheet` (one, or those of the deaths and the exposures), `columns`, `where`, `encoding` and
        `decimal`, as for every table.

    Examples
    --------
    >>> import pandas as pd
    >>> rows = {"year": [2000, 2001], "age": 70, "deaths": [30, 28], "exposure": 1000}
    >>> read_experience(pd.DataFrame(rows)).table["m"].values
    array([[0.03 , 0.028]])
    """
    options |= {"exposure_type": exposure_type, "quantity": quantity, "per": per, "band": band}
    request = Request(sex=sex, ages=ages, years=years, missing_deaths=missing_deaths, **options)
    experience = request.experience(request.parts(source, deaths, exposures, hmd, hmd_dir))
    if reason := plausibility.impossible(experience):
        raise InputError(f"{experience}: {reason}")
    for doubt in request.doubts(experience):
        warn(f"{experience.label}: {doubt}")
    return experience


def load_dataset(
    name: str,
    *,
    sex: str,
    ages: tuple[int, int] | None = None,
    years: tuple[int, int] | None = None,
    band: int | None = None,
) -> Experience:
    """Load a bundled data set.

    Parameters
    ----------
    name
        "denmark": deaths and exposures at ages 0-99+ in 1974-2012. "usa_ssa": graduated death
        probabilities at ages 0-110 in 1900-2007.
    sex, ages, years, band
        As in `read_experience`.

    Examples
    --------
    >>> load_dataset("denmark", sex="male", ages=(60, 89))
    <Experience: Denmark, male, ages 60-89, 1974-2012; deaths and exposures>
    """
    title, credit = choose("dataset", name, _DATASETS)
    if sex is None:
        raise InputError("set 'sex' to female or male")
    with resources.as_file(resources.files("bayeslong.data") / "bundle" / f"{name}.csv") as path:
        experience = read_experience(path, sex=sex, ages=ages, years=years, band=band)
    return replace(experience, label=f"{title}, {standard_sex(sex)}", credit=credit)
