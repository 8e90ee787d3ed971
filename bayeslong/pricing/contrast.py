"""The difference between two principles' prices, with its posterior and its paired error.

The principles share their draws and paths, so most of the noise in two prices cancels in their
difference. Its error therefore comes from the differences of their repeats.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayeslong.core.errors import InputError, unknown_name_message
from bayeslong.core.types import Floats
from bayeslong.inference.summary import Interval, describe
from bayeslong.pricing import flags
from bayeslong.pricing.monte_carlo_error import Repeats, standard_error

_KEYS = ["instrument", "maturity", "quantity"]


def contrast_table(
    rows: pd.DataFrame,
    draws: Floats,
    repeats: Sequence[Repeats] | None,
    names: tuple[str, str],
    level: float,
    interval: Interval,
) -> pd.DataFrame:
    """Make the table of `Prices.contrast`.

    Parameters
    ----------
    rows
        The `model`, the labels, the `predictive` price and the `flag` of every price.
    draws : (row, chain, draw)
        The posterior draws of each row.
    repeats
        The repeats of each row, or None if they are not known.
    names
        The principle, and the baseline that is subtracted from it.
    level, interval
        The probability and the kind of the interval.
    """
    principle, baseline = names
    first, second = _paired_positions(rows, principle, baseline)
    differences = draws[first] - draws[second]
    errors = np.full(len(first), np.nan)
    if repeats is not None:
        for pair, (i, j) in enumerate(zip(first, second, strict=True)):
            errors[pair] = standard_error(repeats[i] - repeats[j], differences[[pair]]).item()

    predictive = rows["predictive"].to_numpy()[first] - rows["predictive"].to_numpy()[second]
    has_price = np.isfinite(predictive)
    error_flags = np.where(has_price & np.isnan(errors), "no_mc_error", "")
    all_flags = zip(rows["flag"].iloc[first], rows["flag"].iloc[second], error_flags, strict=True)
    differences = differences.reshape(len(first), -1)
    draws_used = np.isfinite(differences).sum(axis=1)
    with np.errstate(invalid="ignore"):  # A row with no draws is rightly NaN.
        probability = (differences > 0).sum(axis=1) / draws_used
    labels = rows.iloc[first].assign(baseline=baseline).reset_index(drop=True)
    return labels[["model", "instrument", "principle", "baseline", "maturity", "quantity"]].assign(
        predictive=predictive,
        **describe(differences, level, interval),
        probability=probability,
        mc_error=np.where(has_price, errors, np.nan),
        draws_used=draws_used,
        flag=[flags.join(row_flags) for row_flags in all_flags],
    )


def _paired_positions(
    rows: pd.DataFrame, principle: str, baseline: str
) -> tuple[list[int], list[int]]:
    """Return the positions of the rows that both principles have, under each of the two."""
    known = list(rows["principle"].unique())
    for name in (principle, baseline):
        if not isinstance(name, str) or name not in known:
            raise InputError(unknown_name_message("principle", name, known))
    if principle == baseline:
        raise InputError(f"a contrast needs two different principles, not {principle!r} twice")
    numbered = rows[_KEYS].assign(position=np.arange(len(rows)))
    first, second = (numbered[rows["principle"] == name] for name in (principle, baseline))
    pairs = first.merge(second, on=_KEYS, suffixes=("", "_of_baseline"))
    return pairs["position"].tolist(), pairs["position_of_baseline"].tolist()
