"""How much of a price's posterior variance comes from the choice of model, in a stack."""

from collections.abc import Iterable, Iterator
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr

from bayeslong.core.types import Ints
from bayeslong.pricing.values import KEYS, values_of

COLUMNS = [*KEYS, "between_sd", "within_sd", "model_share"]


@runtime_checkable
class ModelAverage(Protocol):
    """A model whose draws each come from one of several other models."""

    def owners(self, draws: xr.Dataset) -> Ints:
        """Return the position of the model that each draw comes from."""


def model_risk(rows: Iterable[dict[str, Any]], owners: Ints) -> Iterator[dict[str, Any]]:
    """Split each value's variance over the draws into that of the models' means, and the rest."""
    for value in values_of(rows):
        draws = pd.Series(value.draws)
        means = draws.groupby(owners[value.known]).transform("mean")
        between, within = means.var(ddof=0), (draws - means).var(ddof=0)
        share = between / (between + within) if value.varies else np.nan
        yield dict(zip(COLUMNS, [*value.keys, between**0.5, within**0.5, share], strict=True))
