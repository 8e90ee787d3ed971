"""The two fits of an affine model, from cohorts to the parts of a posterior."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayeslong.core.types import Floats
from bayeslong.inference.diagnostics import Diagnostics
from bayeslong.inference.priors import Prior
from bayeslong.inference.sampling import Sampling, sample
from bayeslong.inference.summary import convergence, thin
from bayeslong.mortality.affine import least_squares, states
from bayeslong.mortality.affine.cohorts import Diagonals, Series
from bayeslong.mortality.affine.parameters import flat, labelled
from bayeslong.mortality.affine.presets import Preset
from bayeslong.mortality.criteria import DRAWS_USED, LARGE_ERROR, waic

_PRIOR_DRAWS = 4000
_FEW_DEATHS = 10
_CLOSE_YEARS = 3


@dataclass(frozen=True, eq=False)
class Fit:
    """The `draws`, the (step, cohort) `residuals`, `cautions`, and other `parts` of a fit."""

    draws: xr.Dataset
    residuals: Floats
    cautions: list[str]
    parts: dict[str, Any]


def rough(lexis: Diagonals, series: Series, preset: Preset) -> xr.Dataset:
    """Return one draw with every parameter of a preset, whose survival curves never rise."""
    values = dict.fromkeys(preset.unknowns, 1e-9) | {"a": _growth_rate(series, preset)}
    return _one_draw(values, lexis)


def classical(lexis: Diagonals, series: Series, preset: Preset) -> Fit:
    """Fit by least squares."""
    found = least_squares.solve(preset, series)
    cautions = [
        "Least squares fits the mean survival curve, which says little about volatility and "
        "jumps, and so about option prices and risk premiums."
        + f" At a bound of the search: {', '.join(found.at_bounds)}."
        * bool(found.at_bounds)
    ]
    problems = () if found.converged else ("the least-squares search did not converge",)
    parts = {"criteria": found.criteria, "diagnostics": Diagnostics(problems=problems)}
    residuals = found.errors / np.sqrt(found.criteria["mse"])
    return Fit(_one_draw(found.values, lexis), residuals, cautions, parts)


def bayesian(
    lexis: Diagonals,
    series: Series,
    preset: Preset,
    priors: Mapping[str, Prior],
    run: Sampling,
    progress: bool,
) -> Fit:
    """Sample the parameters, and then draw the state of each living cohort."""
    from bayeslong.mortality.affine import filtering, pymc_model

    typical = np.median(series.rate[series.seen])
    start = {"a": _growth_rate(series, preset), "noise_sd": 0.02}
    start |= {"sqrt_c": 0.02 * np.sqrt(typical), "sqrt_d": 0.02 * typical}
    trace, statistics = sample(
        pymc_model.build(series, priors),
        run,
        start={name: np.array(value) for name, value in start.items() if name in priors},
        jitter=[name for name in priors if name not in ("a", "b")],
        progress=progress,
    )
    mu0 = states.filtered_states(flat(trace), lexis, np.random.default_rng(run.seed))
    values = {str(name): variable.to_numpy() for name, variable in trace.items()}
    draws = labelled(values | {"mu0": mu0.reshape(run.chains, run.draws, -1)}, lexis.ages[0])
    centre = filtering.run({name: x.mean().reshape(1) for name, x in values.items()}, series)
    pointwise = filtering.run(flat(thin(trace, DRAWS_USED)), series).log_density[:, series.seen]
    criteria = {
        "cells": int(series.seen.sum()),
        "log_likelihood": float(centre.log_density[0][series.seen].sum()),
        "residual_variance": float(np.mean(centre.residual[0, 1:][series.seen[1:]] ** 2)),
    }
    parts = {
        "criteria": criteria | waic(pointwise),
        "diagnostics": Diagnostics.judge(convergence(draws), int(statistics["diverging"].sum())),
        "sample_stats": statistics,
        "prior": labelled(pymc_model.prior_draws(priors, _PRIOR_DRAWS, run.seed), lexis.ages[0]),
    }
    return Fit(draws, centre.residual[0], [*_cautions(series, values["noise_sd"].mean())], parts)


def _cautions(series: Series, noise: float) -> Iterator[str]:
    if (np.diff(series.born) < _CLOSE_YEARS).any():
        yield (
            "Cohorts born close together meet the same shocks, but the fit takes them to be "
            "independent, so its intervals are too narrow. Pick them five years apart or more."
        )
    if (few := np.mean((series.rate < _FEW_DEATHS * series.sampling)[series.seen])) > 0.25:
        yield (
            f"{few:.0%} of the cells have under {_FEW_DEATHS} deaths, where the fit's normal "
            "approximation to the count is rough."
        )
    if noise > LARGE_ERROR:
        yield (
            f"The model misses a typical cell's rate by about {noise:.0%} (noise_sd). "
            "Look at the residuals: it may not suit these ages or years."
        )


def _growth_rate(series: Series, preset: Preset) -> float:
    """Return the slope of the log rates along the cohorts, or a slight reversion."""
    step, cohort = np.nonzero(series.rate > 0)
    if preset.reverts or len(set(step)) < 2:
        return -0.001
    return float(np.polyfit(step, np.log(series.rate[step, cohort] / series.guess[cohort]), 1)[0])


def _one_draw(values: Mapping[str, float], lexis: Diagonals) -> xr.Dataset:
    columns = {name: np.array([value]) for name, value in values.items()}
    columns["mu0"] = states.observed_states(columns, lexis)
    return labelled({name: column[None] for name, column in columns.items()}, lexis.ages[0])
