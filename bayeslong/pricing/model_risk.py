"""How much of a price's posterior variance comes from the choice of model.

This applies to an average of several mortality models, such as a `Stack`.
"""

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
        """Return for each draw the position of its model in the list of averaged models."""


def model_risk_rows(price_rows: Iterable[Row], model_of_draw: Ints) -> Iterator[Row]:
    """Yield the row of `Prices.model_risk` for each present value among a pricing's rows.

    A value's variance over the draws is split into the variance between the models' means and the
    variance within the models. A value that is missing in every draw gets no row.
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
