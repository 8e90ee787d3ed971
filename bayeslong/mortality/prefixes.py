"""Several populations' or models' variables in one Dataset, named like `male.drift`."""

import re
from collections.abc import Iterable

import xarray as xr

from bayeslong.core.errors import InputError
from bayeslong.inference.fitted import SAMPLE

#: In a Li-Lee fit, the prefix of each later population's copy of the first population's draws.
COMMON_PREFIX = "common"


def check_member_names(what: str, names: Iterable[object]) -> None:
    """Require two names or more, each of which can serve as the prefix of a variable.

    `what` is "population" or "model", for error messages.
    """
    names = list(names)
    if len(names) < 2:
        raise InputError(f"give two {what}s or more, by name")
    for name in names:
        if not (isinstance(name, str) and re.fullmatch(r"\w([\w -]*\w)?", name)):
            raise InputError(
                f"a {what}'s name should hold letters, digits, '_' and '-', not {name!r}"
            )


def prefixed(values: xr.Dataset, name: str) -> xr.Dataset:
    """Put "`name`." before the name of each variable and dimension except `chain` and `draw`."""
    keys = {*values.variables, *values.dims} - {*SAMPLE}
    return values.rename({key: f"{name}.{key}" for key in keys})


def unprefixed(values: xr.Dataset, name: str) -> xr.Dataset:
    """Select the variables whose names start with "`name`.", and remove that prefix."""
    selected = values[[key for key in values if str(key).startswith(f"{name}.")]]
    keys = {*selected.variables, *selected.dims} - {*SAMPLE}
    return selected.rename({key: str(key).partition(".")[2] for key in keys})
