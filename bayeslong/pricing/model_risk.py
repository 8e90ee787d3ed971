"""How much of a price's posterior variance comes from the choice of model, in a stack."""

from collections.abc import Iterable, Iterator
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr

from bayeslong.core.types import Ints
from bayeslong.pricing.rows import LABEL_COLUMNS, Row, present_value_draws

COLUMNS = [*LABEL_COLUMNS, "between_sd", "within_sd", "model_share"]


@runtime_checkable
class ModelAverage(Protocol):
    """A model whose draws each come from one of several other models."""

    def model_of_each_draw(self, draws: xr.Dataset) -> Ints:
        """Return the position of the model that each draw comes from."""


def model_risk_rows(price_rows: Iterable[Row], model_of_draw: Ints) -> Iterator[Row]:
    """Yield the row of `Prices.model_risk` for each present value among a pricing's rows.

    A value's variance over the draws is split into that of the models' means, and the rest.
    """
    for value in present_value_draws(price_rows):
        draws = pd.Series(value.draws)
        model_means = draws.groupby(model_of_draw[value.is_priced]).transform("mean")
        between = model_means.var(ddof=0)
        within = (draws - model_means).var(ddof=0)
        yield value.labels | {
            "between_sd": between**0.5,
            "within_sd": within**0.5,
            "model_share": between / (between + within) if value.varies else np.nan,
        }
