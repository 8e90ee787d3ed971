"""The posterior predictive check of whether data that a model simulates look like real ones.

In each draw, the real data and one replicate are turned into residuals about that draw's own mean.
A statistic of the two sets of residuals is then compared, draw by draw (Gelman, Meng and Stern,
1996).
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayeslong.core.types import Floats
from bayeslong.inference.observations import Observations
from bayeslong.inference.summary import DEFAULT_LEVEL, describe

#: A check uses this many posterior draws, and needs at least the second number.
CHECK_DRAWS = 500
FEWEST_DRAWS = 100
# A correlation is left out if the data have fewer pairs of such neighbours.
_FEWEST_PAIRS = 20


class Discrepancy(NamedTuple):
    """A statistic of the residuals in each draw, for the `observed` and the `replicated` data."""

    observed: Floats
    replicated: Floats

    @property
    def p_value(self) -> float:
        """The share of draws in which the replicate's statistic is at least the real data's."""
        return float(np.mean(self.replicated >= self.observed))


def compute_discrepancies(cells: Observations, band: int) -> dict[str, Discrepancy]:
    """Compute each statistic by name, for cells that are `band` years of age wide."""
    assert cells.expected is not None
    errors = cells.replicated - cells.expected
    sd = errors.std(axis=0).clip(min=1e-12)
    residuals = np.array([cells.observed.to_numpy() - cells.expected, errors]) / sd
    statistics = {
        "residual_variance": np.mean(residuals**2, axis=-1),
        "largest_residual": np.abs(residuals).max(axis=-1),
    }
    neighbours = {"age": (band, 0), "year": (0, 1)}
    if band == 1:
        neighbours["cohort"] = 1, 1
    observed = cells.observed
    population = observed.coords.get("population", 0 * observed["age"]).to_numpy()
    age, year = observed["age"].to_numpy(), observed["year"].to_numpy()
    index = pd.MultiIndex.from_arrays([population, age, year])
    for name, (older, later) in neighbours.items():
        next_cell = index.get_indexer(
            pd.MultiIndex.from_arrays([population, age + older, year + later])
        )
        has_next = next_cell >= 0
        if has_next.sum() >= _FEWEST_PAIRS:
            products = residuals[..., has_next] * residuals[..., next_cell[has_next]]
            statistics[f"{name}_correlation"] = (
                products.mean(axis=-1) / statistics["residual_variance"]
            )
    return {name: Discrepancy(*values) for name, values in statistics.items()}


def tabulate(statistics: dict[str, Discrepancy]) -> pd.DataFrame:
    """Return the table of `Posterior.predictive_check`."""
    rows = []
    for name, statistic in statistics.items():
        replicated = describe(statistic.replicated, DEFAULT_LEVEL)
        rows.append(
            {
                "statistic": name,
                "observed": statistic.observed.mean(),
                "replicated": float(replicated["mean"]),
                "lower": float(replicated["lower"]),
                "upper": float(replicated["upper"]),
                "p_value": statistic.p_value,
            }
        )
    return pd.DataFrame(rows)
