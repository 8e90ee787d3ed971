"""Fits of several models compared by ArviZ's leave-one-out cross-validation (LOO)."""

import warnings
from collections.abc import Mapping
from functools import reduce

import numpy as np
import pandas as pd

from bayeslong.inference.arviz_data import import_arviz, is_arviz_0, make_container
from bayeslong.inference.observations import CELL, Observations
from bayeslong.inference.summary import LARGEST_PARETO_K
from bayeslong.mortality.posterior import Posterior

COLUMNS = ["model", "observed", "cells", "elpd", "se", "parameters", "difference", "difference_se"]
COLUMNS += ["high_pareto_k"]
_MOST_DRAWS = 2000
_FEWEST_DRAWS = 100


def loo_table(posteriors: Mapping[str, Posterior]) -> pd.DataFrame:
    """Compare those of some fits to the same data that have densities for leave-one-out.

    Fits that observe the same quantity are compared with each other, on the cells that all of them
    use. Each has a row with the `COLUMNS`, the best first. `elpd` is the expected log predictive
    density, `parameters` their effective number, and `difference` the shortfall from the best.
    """
    by_scale: dict[str, dict[str, tuple[Posterior, Observations]]] = {}
    for name, posterior in posteriors.items():
        if posterior.size < _FEWEST_DRAWS:
            continue
        fit = posterior.thinned(_MOST_DRAWS)
        variables = fit.observations(seed=0)
        if len(variables) == 1 and variables[0].scale and variables[0].log_density is not None:
            by_scale.setdefault(variables[0].scale, {})[name] = fit, variables[0]
    tables = [_compare(fits).assign(observed=scale) for scale, fits in by_scale.items()]
    return pd.concat(tables)[COLUMNS] if tables else pd.DataFrame(columns=COLUMNS)


def _compare(fits: Mapping[str, tuple[Posterior, Observations]]) -> pd.DataFrame:
    """Run ArviZ's LOO and comparison on the cells that some fits have in common."""
    arviz = import_arviz()
    labels = {name: _cell_labels(cells) for name, (_, cells) in fits.items()}
    common = reduce(pd.Index.intersection, labels.values())
    results = {}
    with warnings.catch_warnings(action="ignore"):  # The table counts the high values of k.
        for name, (fit, cells) in fits.items():
            assert cells.log_density is not None
            densities = cells.by_sample(cells.log_density, fit.sample).reset_coords(drop=True)
            densities = densities.isel({CELL: labels[name].get_indexer(common)}).drop_vars(CELL)
            groups = {"posterior": fit.draws, "log_likelihood": densities.to_dataset(name="data")}
            results[name] = arviz.loo(make_container(groups), pointwise=True)
        options = {} if is_arviz_0() else {"round_to": "none"}
        table = arviz.compare(results, **options) if len(results) > 1 else None
    rows = []
    for name, result in results.items():
        elpd, parameters = (
            (result.elpd_loo, result.p_loo) if is_arviz_0() else (result.elpd, result.p)
        )
        rows.append(
            {
                "model": name,
                "cells": len(common),
                "elpd": elpd,
                "se": result.se,
                "parameters": parameters,
                "difference_se": 0.0 if table is None else float(table.at[name, "dse"]),
                "high_pareto_k": int(np.sum(result.pareto_k.to_numpy() > LARGEST_PARETO_K)),
            }
        )
    compared = pd.DataFrame(rows).sort_values("elpd", ascending=False)
    return compared.assign(difference=compared["elpd"] - compared["elpd"].max())


def _cell_labels(cells: Observations) -> pd.Index:
    """Return the population, age and year of each cell, as an index."""
    coords = cells.observed.coords
    names = [name for name in ("population", "age", "year") if name in coords]
    return pd.MultiIndex.from_arrays([coords[name].to_numpy() for name in names])
