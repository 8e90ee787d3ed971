"""Summaries of draws: intervals, effective sample sizes, R-hat and thinning."""

import warnings
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax

from bayeslong.core.errors import InputError, look_up
from bayeslong.core.types import Floats
from bayeslong.inference.notices import quiet_libraries

DEFAULT_LEVEL = 0.95
#: A kind of credible interval: equal-tailed, or of the highest density.
Interval = Literal["eti", "hdi"]
#: Above this Pareto k, importance weights are unreliable (Vehtari, Gelman and Gabry, 2017).
LARGEST_PARETO_K = 0.7
_FEWEST_DRAWS = 8


def describe(draws: Floats, level: float, interval: Interval = "eti") -> dict[str, Floats]:
    """Give the mean, sd and an interval along the last axis, over the draws that are not NaN.

    Examples
    --------
    >>> describe(np.array([[1.0, 2.0, np.nan, 3.0]]), level=0.5)["upper"]
    array([2.5])
    >>> describe(np.array([[1.0, 2.0, np.nan, 9.0]]), level=0.5, interval="hdi")["upper"]
    array([2.])
    """
    if not isinstance(level, Real) or not 0 < level < 1:
        raise InputError(f"'level' should lie between 0 and 1, not {level!r}")
    bounds = look_up("interval", interval, {"eti": _equal_tailed, "hdi": _highest_density})
    ddof = 1 if draws.shape[-1] > 1 else 0  # A point estimate has an sd of 0.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # A row with no draws is rightly NaN.
        lower, upper = bounds(draws, level).reshape(2, *draws.shape[:-1])
        return {
            "mean": np.nanmean(draws, axis=-1),
            "sd": np.nanstd(draws, axis=-1, ddof=ddof),
            "lower": lower,
            "upper": upper,
            "level": np.full(draws.shape[:-1], level),
        }


def _equal_tailed(draws: Floats, level: float) -> Floats:
    """Return the (2, ...) ends of the interval that leaves as many draws below it as above."""
    return np.nanquantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=-1)


def _highest_density(draws: Floats, level: float) -> Floats:
    """Return the (2, ...) ends of the shortest interval that holds a share `level` of the draws."""
    ends = _arviz_array_stats().hdi(draws, float(level), axis=-1, method="nearest", skipna=True)
    return np.moveaxis(ends, -1, 0)


def effective_size(draws: Floats) -> Floats:
    """Give the bulk ESS of each row of a (row, chain, draw) array.

    It is NaN if each chain has fewer than `_FEWEST_DRAWS` draws.
    """
    if draws.shape[-1] < _FEWEST_DRAWS:
        return np.full(len(draws), np.nan)
    return _arviz_array_stats().ess(draws, method="bulk")


def _r_hat(draws: Floats) -> Floats:
    """Give the rank-normalised split R-hat of each row of a (row, chain, draw) array.

    It is NaN if each chain has fewer than `_FEWEST_DRAWS` draws.
    """
    if draws.shape[-1] < _FEWEST_DRAWS:
        return np.full(len(draws), np.nan)
    if draws.shape[1] == 1:  # The halves of a single chain stand for two chains.
        even_length = draws.shape[-1] // 2 * 2
        draws = draws[..., :even_length].reshape(len(draws), 2, -1)
    with np.errstate(invalid="ignore", divide="ignore"):  # A constant has no R-hat.
        return _arviz_array_stats().rhat(draws)


def smoothed_weights(log_ratios: Floats) -> tuple[Floats, float]:
    """Return Pareto-smoothed importance weights that sum to 1, and the tail's Pareto k.

    If the ratios are too few or too alike to fit a tail to, they are not smoothed, and k is NaN.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            # ArviZ takes the log-likelihood of what is left out, which is minus the log ratio.
            log_weights, pareto_k = _arviz_array_stats().psislw(-log_ratios)
    except ValueError:
        return softmax(log_ratios), np.nan
    return softmax(log_weights), float(pareto_k)


def scalars(draws: xr.Dataset) -> tuple[list[str], Floats]:
    """Split variables into their scalar entries, and return the entries' names and draws.

    The names are like `cov[0,1]`. The draws are an (entry, chain, draw) array.
    """
    names, rows = [], []
    for name, variable in draws.data_vars.items():
        variable = variable.transpose(..., "chain", "draw")
        labels = [variable[dim].to_numpy() for dim in variable.dims[:-2]]
        for index in np.ndindex(variable.shape[:-2]):
            subscript = ",".join(str(label[i]) for label, i in zip(labels, index, strict=True))
            names.append(f"{name}[{subscript}]" if index else str(name))
        rows.append(variable.to_numpy().reshape(-1, *variable.shape[-2:]))
    return names, np.concatenate(rows)


def convergence(draws: xr.Dataset) -> pd.DataFrame:
    """Tabulate `ess` and `r_hat` for every scalar parameter."""
    names, values = scalars(draws)
    index = pd.Index(names, name="parameter")
    return pd.DataFrame({"ess": effective_size(values), "r_hat": _r_hat(values)}, index=index)


def count_draws(draws: xr.Dataset | xr.DataArray) -> int:
    """Return the number of draws in all chains together."""
    return draws.sizes["chain"] * draws.sizes["draw"]


def thin(draws: xr.Dataset, most: int) -> xr.Dataset:
    """Keep at most `most` draws, evenly spaced and equally many from each chain."""
    chains = min(draws.sizes["chain"], most)
    per_chain = min(draws.sizes["draw"], most // chains)
    evenly_spaced = np.arange(per_chain) * draws.sizes["draw"] // per_chain
    return draws.isel(chain=slice(chains), draw=evenly_spaced)


def _arviz_array_stats() -> Any:
    """Return ArviZ's diagnostics for plain arrays."""
    with quiet_libraries():
        from arviz_stats.base import array_stats  # Slow to import, so not at the top.
    return array_stats
