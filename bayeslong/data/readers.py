"""Reading experience from files, DataFrames, a folder of HMD downloads and the bundled sets."""

import os
from dataclasses import replace
from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayeslong.core.errors import InputError, choose, located
from bayeslong.core.types import PathLike
from bayeslong.data import layouts
from bayeslong.data.experience import Experience
from bayeslong.data.table import frame_table, read_table

HMD_CREDIT = (
    "Human Mortality Database. Max Planck Institute for Demographic Research, University of "
    "California, Berkeley, and French Institute for Demographic Studies. www.mortality.org"
)
DATASETS = {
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


def read_experience(
    source: PathLike | pd.DataFrame | None = None,
    *,
    deaths: PathLike | None = None,
    exposures: PathLike | None = None,
    hmd: str | None = None,
    hmd_dir: PathLike | None = None,
    sex: str | None = None,
    ages: tuple[int, int] | None = None,
    years: tuple[int, int] | None = None,
    band: int | None = None,
) -> Experience:
    """Read one population's mortality.

    Parameters
    ----------
    source
        A long CSV file or DataFrame with the columns `year`, `age`, optionally `sex`, and either
        `deaths` and `exposure`, or `m`, or `q`.
    deaths, exposures
        In place of `source`: a pair of period 1x1 files of the Human Mortality Database.
    hmd, hmd_dir
        In place of either: an HMD country code, and the folder of downloads, which defaults to
        the environment variable `BAYESLONG_HMD`.
    sex
        "female", "male" or "total". Needed when the source holds more than one.
    ages, years
        Inclusive ranges to keep.
    band
        Sums deaths and exposures over so many ages at a time.

    Examples
    --------
    >>> rows = {"year": [2000, 2001], "age": 70, "deaths": [30, 28], "exposure": 1000}
    >>> read_experience(pd.DataFrame(rows)).table["m"].values
    array([[0.03 , 0.028]])
    """
    pair = deaths is not None or exposures is not None
    if (source is not None) + pair + (hmd is not None) != 1:
        raise InputError("give exactly one source: a table, 'deaths' with 'exposures', or 'hmd'")
    sex = None if sex is None else layouts.standard_sex(sex)
    if hmd is not None:
        deaths, exposures = hmd_files(hmd, hmd_dir)
    if isinstance(source, pd.DataFrame):
        with located("the DataFrame"):
            table = frame_table(source, layouts.LONG_COLUMNS, layouts.KEYS)
            grid, name, credit = layouts.long_grid(table, sex), "DataFrame", ""
    elif source is not None:
        with located(str(source)):
            table = read_table(source, layouts.LONG_COLUMNS, layouts.KEYS)
            grid, name, credit = layouts.long_grid(table, sex), Path(source).stem, ""
    elif deaths is not None and exposures is not None:
        grid, name, credit = _read_pair(deaths, exposures, sex)
    else:
        raise InputError("'deaths' and 'exposures' must be given together")
    label = f"{name}, {sex}" if sex else name
    experience = Experience(_with_rates(grid), label, credit, grid.attrs.get("open_age"))
    experience = replace(experience, sex=sex or "").select(ages=ages, years=years, band=band)
    _check_plausible(experience)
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
    title, credit = choose("dataset", name, DATASETS)
    if sex is None:
        raise InputError("set 'sex' to female or male")
    with resources.as_file(resources.files(__package__) / "bundle" / f"{name}.csv") as path:
        experience = read_experience(path, sex=sex, ages=ages, years=years, band=band)
    return replace(experience, label=f"{title}, {layouts.standard_sex(sex)}", credit=credit)


def hmd_files(code: str, folder: PathLike | None) -> tuple[Path, Path]:
    """Find a country's deaths and exposures under a folder of HMD downloads."""
    folder = folder or os.environ.get("BAYESLONG_HMD")
    if not folder:
        raise InputError(
            f"hmd = {code!r} needs the folder of your downloads from mortality.org: "
            "give --hmd-dir, or set BAYESLONG_HMD"
        )
    root = Path(folder)

    def find(product: str) -> Path:
        own, bulk = f"{product}_1x1.txt", f"{code}.{product}_1x1.txt"
        places = [root / code / own, root / code / "STATS" / own, root / code / bulk]
        for path in [*places, root / bulk, root / f"{product}_1x1" / bulk]:
            if path.is_file():
                return path
        raise InputError(f"found neither {code}/{own} nor {bulk} in {root}")

    return find("Deaths"), find("Exposures")


def _read_pair(
    deaths: PathLike, exposures: PathLike, sex: str | None
) -> tuple[xr.Dataset, str, str]:
    grids, countries = [], []
    for quantity, path in [("deaths", deaths), ("exposure", exposures)]:
        with located(str(path)):
            table = read_table(path, layouts.HMD_COLUMNS, layouts.KEYS)
            grids.append(layouts.hmd_grid(table, quantity, sex))
        if country := layouts.hmd_title(table)[0]:
            countries.append(country.replace(", Total Population", ""))
    if len(set(countries)) > 1:
        raise InputError("the deaths are for {}, but the exposures for {}".format(*countries))
    if grids[0].attrs != grids[1].attrs:
        raise InputError("the deaths and the exposures do not end in the same open age group")
    grid = xr.merge(grids, join="inner", combine_attrs="override")
    if 0 in grid.sizes.values():
        raise InputError("the deaths and the exposures have no age and year in common")
    return (grid, countries[0], HMD_CREDIT) if countries else (grid, Path(deaths).stem, "")


def _with_rates(grid: xr.Dataset) -> xr.Dataset:
    grid = grid.drop_attrs().transpose("age", "year")
    if "deaths" in grid:
        return grid.assign(m=grid["deaths"] / grid["exposure"].where(grid["exposure"] > 0))
    if "q" in grid:
        # A life table closes with q = 1, which has no finite rate.
        return xr.Dataset({"m": -np.log1p(-grid["q"].where(grid["q"] < 1))})
    return grid


def _check_plausible(experience: Experience) -> None:
    rates = experience.table["m"]
    if rates.isnull().all():
        raise InputError(f"{experience}: every cell is missing")
    if (typical := float(rates.median())) > 1.5:
        raise InputError(
            f"{experience}: the median death rate is {typical:.3g} a year. Are deaths and "
            "exposures swapped, or are the rates per thousand?"
        )
