"""One principle's prices and parameters as arrays, before they become rows of a table.

A batch is a set of posterior draws that gets one price: a single draw, or several draws pooled.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from bayeslong.core.types import Bools, Floats
from bayeslong.dynamics.base import Dynamics
from bayeslong.pricing import flags
from bayeslong.pricing.trades import Trade

#: What a row holds: a trade and one of its quantities, or None and a calibrated parameter's name.
RowKey = tuple[Trade | None, str]


class PriceRow(NamedTuple):
    """One row of `PriceArrays`: its `values` by batch, and a mask of batches for each flag code."""

    key: RowKey
    values: Floats
    flag_masks: dict[str, Bools]


@dataclass(frozen=True, eq=False)
class PriceArrays:
    """The results of one principle in each batch of a distribution.

    Attributes
    ----------
    keys
        The trade and the quantity of each row.
    raw_values : (row, batch)
        The results as computed, including any that a flag makes void.
    flag_masks
        By flag code, the (row, batch) entries that have that flag.
    safe_years
        By trade, for how many years the survival curves fall in every draw under the pricing
        measure. It is empty if there are no `pricing_dynamics`.
    pricing_dynamics
        The dynamics under which the prices are plain means, or None if the principle has none.
    """

    keys: list[RowKey]
    raw_values: Floats
    flag_masks: dict[str, Bools]
    safe_years: dict[Trade, float]
    pricing_dynamics: Dynamics | None = None

    @classmethod
    def from_rows(
        cls,
        rows: Sequence[PriceRow],
        safe_years: dict[Trade, float],
        pricing_dynamics: Dynamics | None,
    ) -> Self:
        """Stack rows into arrays, and flag every entry that is not finite."""
        raw_values = np.array([row.values for row in rows])
        unflagged = np.zeros(raw_values.shape[1], dtype=bool)
        codes = dict.fromkeys(code for row in rows for code in row.flag_masks)
        masks = {
            code: np.array([row.flag_masks.get(code, unflagged) for row in rows]) for code in codes
        }
        masks["not_finite"] = ~np.isfinite(raw_values)
        return cls([row.key for row in rows], raw_values, masks, safe_years, pricing_dynamics)

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """Join results with the same rows along the batch axis, and drop `pricing_dynamics`."""
        first = parts[0]
        masks = {
            code: np.hstack([part.flag_masks[code] for part in parts]) for code in first.flag_masks
        }
        safe_years = {
            trade: min(part.safe_years[trade] for part in parts) for trade in first.safe_years
        }
        return cls(first.keys, np.hstack([part.raw_values for part in parts]), masks, safe_years)

    @property
    def values(self) -> Floats:
        """The (row, batch) results, with NaN wherever a flag says that there is no price."""
        has_no_price = flags.has_no_price(self.flag_masks, self.raw_values.shape)
        return np.where(has_no_price, np.nan, self.raw_values)

    def flag_masks_of_row(self, row: int) -> dict[str, Bools]:
        """Return by flag code the batches that have that flag in one row."""
        return {code: mask[row] for code, mask in self.flag_masks.items()}

    def replace_rows(self, is_replaced: Bools, other: "PriceArrays") -> Self:
        """Return a copy in which the marked rows have the values and flags of another result."""

        def merge(
            replacement: Floats | Bools | bool, original: Floats | Bools | bool
        ) -> np.ndarray:
            return np.where(is_replaced[:, None], replacement, original)

        masks = {
            code: merge(other.flag_masks.get(code, False), self.flag_masks.get(code, False))
            for code in self.flag_masks | other.flag_masks
        }
        return replace(self, raw_values=merge(other.raw_values, self.raw_values), flag_masks=masks)
