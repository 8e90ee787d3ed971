"""The draws of each present value, for the tables that explain their spread."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from bayeslong.core.types import Bools, Floats

KEYS = ["instrument", "principle", "maturity"]


class Value(NamedTuple):
    """A value's `keys`, the draws in which it is `known`, and what it is in those `draws`."""

    keys: list[Any]
    known: Bools
    draws: Floats

    @property
    def varies(self) -> bool:
        """Whether it has a spread. A quoted price has none, to the solver's tolerance."""
        return bool(self.draws.std() > 1e-6 * np.abs(self.draws).max())


def values_of(rows: Iterable[dict[str, Any]]) -> Iterator[Value]:
    """Yield the present values among a pricing's rows, unless no draw has one."""
    for row in rows:
        known = np.isfinite(row["draws"])
        if row["instrument"] and row["quantity"] == "value" and known.any():
            yield Value([row.get(key) for key in KEYS], known, row["draws"][known])
