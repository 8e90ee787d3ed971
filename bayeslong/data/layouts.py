"""From a table in the long or the HMD layout to a grid of ages and years."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayeslong.core.errors import InputError, choose, warn
from bayeslong.core.spec import OLDEST_AGE
from bayeslong.core.types import Bools
from bayeslong.data.table import Table

KEYS = "year", "age"
_KEY_COLUMNS = {"year": ("calendaryear", "period"), "age": ("ages", "x")}
LONG_COLUMNS = {
    **_KEY_COLUMNS,
    "sex": ("gender",),
    "deaths": ("death", "dxt"),
    "exposure": ("exposures", "ext", "personyears"),
    "m": ("mx",),
    "q": ("qx",),
}
HMD_COLUMNS = {**_KEY_COLUMNS, "female": (), "male": (), "total": ()}
SEXES = {
    **dict.fromkeys(["female", "females", "women", "f"], "female"),
    **dict.fromkeys(["male", "males", "men", "m"], "male"),
    **dict.fromkeys(["total", "both", "all", "t"], "total"),
}


def standard_sex(sex: str) -> str:
    """Return "female", "male" or "total" for any usual spelling of them."""
    return choose("sex", str(sex).strip().lower(), SEXES)


def long_grid(table: Table, sex: str | None) -> xr.Dataset:
    """Read a table with one row for each year, age and sex."""
    if "deaths" in table and "exposure" in table:
        columns = {"deaths": "deaths", "exposure": "exposure"}
    elif "m" in table or "q" in table:
        columns = {"m": "m"} if "m" in table else {"q": "q"}
    else:
        raise InputError(
            f"found the columns {', '.join(table.columns)}, but need deaths and exposure, or m, "
            "or q. For a pair of HMD files give 'deaths' and 'exposures' in place of 'file'"
        )
    if "sex" not in table:
        return _grid(table, columns)
    sexes = np.array(table.parse("sex", lambda cell: SEXES.get(cell.lower(), cell.lower())))
    if "" in sexes:
        raise table.error(int(np.argmax(sexes == "")), "sex", "is missing")
    held = sorted(set(sexes.tolist()))
    if sex is None and len(held) == 1:
        return _grid(table, columns)
    if sex in held:
        if odd := [name for name in held if name not in SEXES]:
            warn(f"rows whose sex is {odd[0]!r} were not read as {sex}")
        return _grid(table, columns, sexes == sex)
    if sex == "total" and held == ["female", "male"] and "deaths" in columns:
        female, male = xr.align(*(_grid(table, columns, sexes == s) for s in held), join="outer")
        return (female + male).assign_attrs(male.attrs)
    wanted = "set 'sex' to one of them" if sex is None else f"there is no {sex!r}"
    raise InputError(f"the sex column holds {', '.join(held)}; {wanted}")


def hmd_title(table: Table) -> tuple[str, str]:
    """Return the population and the product that an HMD file's title names, or empty text."""
    products = "death rates|deaths|exposure|population size"
    match = re.match(rf"\W*(.+?),[\s\"]*({products})[^,]*\(", table.title, re.IGNORECASE)
    return (match[1], match[2].lower()) if match else ("", "")


def hmd_grid(table: Table, quantity: str, sex: str | None) -> xr.Dataset:
    """Read one of the Human Mortality Database's period 1x1 files of deaths or exposures."""
    if (product := hmd_title(table)[1]) not in ("", quantity):
        raise InputError(f"its title says that it holds {product}, not {quantity}")
    if re.search(r"\(cohort", table.title.lower()):
        raise InputError("its years are years of birth; use the period 1x1 file")
    held = [name for name in ("female", "male", "total") if name in table]
    if not held:
        raise InputError("it has no Female, Male or Total column, as HMD files do")
    if sex not in held:
        raise InputError(f"set 'sex' to one of: {', '.join(held)}")
    return _grid(table, {quantity: str(sex)})


def _grid(table: Table, columns: Mapping[str, str], rows: Bools | None = None) -> xr.Dataset:
    """Pivot the named columns to ages by years. The attribute `open_age` marks an open group."""
    frame = pd.DataFrame({"age": table.parse("age", _age), "year": table.parse("year", _year)})
    is_open = np.array(table.parse("age", lambda cell: cell.endswith("+")))
    for quantity, column in columns.items():
        frame[quantity] = values = table.numbers(column)
        if (values < 0).any():
            raise table.error(int(np.argmax(values < 0)), column, "is negative")
        if quantity == "q" and (values > 1).any():
            raise table.error(int(np.argmax(values > 1)), column, "is a probability above 1")
    if rows is not None:
        frame, is_open = frame[rows], is_open[rows]
    early = frame[is_open & (frame["age"] < frame["age"].max())]
    if len(early):
        raise table.error(early.index[0], "age", "is an open group, but higher ages follow")
    attrs = {"open_age": int(frame["age"].max())} if is_open.any() else {}
    grid = _without_repeats(frame, table).set_index(["age", "year"]).to_xarray()
    full = {key: np.arange(frame[key].min(), frame[key].max() + 1) for key in KEYS}
    return grid.reindex(full).assign_attrs(attrs)


def _without_repeats(frame: pd.DataFrame, table: Table) -> pd.DataFrame:
    distinct = frame.drop_duplicates()
    clashes = distinct[distinct.duplicated(list(KEYS))]
    if len(clashes):
        row = clashes.index[0]
        raise InputError(
            f"{table.places[row]}: age {frame.at[row, 'age']} in {frame.at[row, 'year']} "
            "appears a second time, with other values; a table of both sexes needs a sex column"
        )
    if len(distinct) < len(frame):
        first = table.places[frame.index.difference(distinct.index)[0]]
        warn(
            f"Repeated rows were counted once ({len(frame) - len(distinct)}, the first at {first})."
        )
    return distinct


def _age(cell: str) -> int:
    match = re.fullmatch(r"(\d{1,3})([.,]0+)? ?\+?", cell)
    if not match or int(match[1]) > OLDEST_AGE:
        raise ValueError(f"is not a single year of age from 0 to {OLDEST_AGE}")
    return int(match[1])


def _year(cell: str) -> int:
    match = re.fullmatch(r"([12])[.,' \u00a0\u202f]?(\d{3})([.,]0+)?", cell)
    if not match:
        raise ValueError("is not a single calendar year")
    return int(match[1] + match[2])
