"""The classical and the Bayesian fit of an affine model to some cohorts."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayeslong.core.types import Floats
from bayeslong.inference.diagnostics import Diagnostics
from bayeslong.inference.priors import Prior
from bayeslong.inference.sampling import Sampling, sample
from bayeslong.inference.summary import thin
from bayeslong.mortality.affine import least_squares, states
from bayeslong.mortality.affine.cohorts import CohortSeries, CohortTable
from bayeslong.mortality.affine.parameters import flatten_draws, label_draws
from bayeslong.mortality.affine.presets import Preset
from bayeslong.mortality.criteria import CRITERIA_DRAWS, LARGE_ERROR, waic

# The number of draws from the prior that a fit stores, to chart beside the posterior.
_PRIOR_DRAWS = 4000
# Below this many deaths in a cell, the normal approximation to the count is rough.
_FEW_DEATHS = 10
# Cohorts born fewer years apart than this share too many shocks to count as independent.
_CLOSE_YEARS = 3


@dataclass(frozen=True, eq=False)
class AffineFit:
    """The results of a classical or a Bayesian fit, from which `Affine` makes its `Posterior`.

    Attributes
    ----------
    draws
        The parameters, and the state `mu0` of each living cohort.
    residuals : (step, cohort)
        The standardised residuals along the fitted cohorts.
    notes
        Sentences on the weaknesses of the fit.
    posterior_fields
        Further arguments of `Posterior`, such as `criteria` and `diagnostics`.
    """

    draws: xr.Dataset
    residuals: Floats
    notes: list[str]
    posterior_fields: dict[str, Any]


def preview_draws(table: CohortTable, series: CohortSeries, preset: Preset) -> xr.Dataset:
    """Return a rough posterior of one draw, without fitting.

    `a` is a starting value. The preset's other parameters are almost 0, so that noise and jumps
    cannot make a survival curve rise.
    """
    values = dict.fromkeys(preset.estimated_names, 1e-9) | {
        "a": _starting_growth_rate(series, preset)
    }
    return _point_estimate_draws(values, table)


def fit_classical(table: CohortTable, series: CohortSeries, preset: Preset) -> AffineFit:
    """Fit a preset by least squares on the cohorts' survival curves."""
    fit = least_squares.fit_survival_curves(preset, series)
    note = (
        "Least squares fits the mean survival curve, which says little about volatility and "
        "jumps, and so about option prices and risk premiums."
    )
    if fit.at_bounds:
        note += f" At a bound of the search: {', '.join(fit.at_bounds)}."
    problems = () if fit.converged else ("the least-squares search did not converge",)
    posterior_fields = {"criteria": fit.criteria, "diagnostics": Diagnostics(problems=problems)}
    residuals = fit.errors / np.sqrt(fit.criteria["mse"])
    return AffineFit(_point_estimate_draws(fit.values, table), residuals, [note], posterior_fields)


def sample_parameters(
    series: CohortSeries, preset: Preset, priors: Mapping[str, Prior], run: Sampling, progress: bool
) -> tuple[xr.Dataset, xr.Dataset]:
    """Sample the parameters, and return their draws and the sampler's statistics."""
    from bayeslong.mortality.affine import pymc_model

    typical_rate = np.median(series.rate[series.usable])
    start = {"a": _starting_growth_rate(series, preset), "noise_sd": 0.02}
    start |= {"sqrt_c": 0.02 * np.sqrt(typical_rate), "sqrt_d": 0.02 * typical_rate}
    return sample(
        pymc_model.build(series, priors),
        run,
        start={name: np.array(value) for name, value in start.items() if name in priors},
        jitter=[name for name in priors if name not in ("a", "b")],
        progress=progress,
    )


def fit_from_trace(
    table: CohortTable,
    series: CohortSeries,
    priors: Mapping[str, Prior],
    trace: xr.Dataset,
    seed: int,
) -> AffineFit:
    """Complete a Bayesian fit from draws of its parameters: draw each living cohort's state."""
    from bayeslong.mortality.affine import filtering, pymc_model

    trace = trace[list(priors)]
    mu0 = states.filtered_states(flatten_draws(trace), table, np.random.default_rng(seed))
    mu0 = mu0.reshape(trace.sizes["chain"], trace.sizes["draw"], -1)
    values = {str(name): variable.to_numpy() for name, variable in trace.items()}
    draws = label_draws(values | {"mu0": mu0}, table.ages[0])
    means = {name: value.mean().reshape(1) for name, value in values.items()}
    at_mean = filtering.filter_cohorts(means, series)
    by_draw = filtering.filter_cohorts(flatten_draws(thin(trace, CRITERIA_DRAWS)), series)
    log_densities = by_draw.log_density[:, series.usable]
    criteria = {
        "cells": int(series.usable.sum()),
        "log_likelihood": float(at_mean.log_density[0][series.usable].sum()),
        "residual_variance": float(np.mean(at_mean.residual[0, 1:][series.usable[1:]] ** 2)),
    }
    posterior_fields = {
        "criteria": criteria | waic(log_densities),
        "prior": label_draws(pymc_model.prior_draws(priors, _PRIOR_DRAWS, seed), table.ages[0]),
    }
    notes = list(_bayesian_notes(series, values["noise_sd"].mean()))
    return AffineFit(draws, at_mean.residual[0], notes, posterior_fields)


def _bayesian_notes(series: CohortSeries, noise_sd: float) -> Iterator[str]:
    """Yield a note for each assumption of the Bayesian fit that is doubtful for these cohorts."""
    if (np.diff(series.born) < _CLOSE_YEARS).any():
        yield (
            "Cohorts born close together meet the same shocks, but the fit takes them to be "
            "independent, so its intervals are too narrow. Pick them five years apart or more."
        )
    has_few_deaths = series.rate < _FEW_DEATHS * series.inverse_exposure
    share = np.mean(has_few_deaths[series.usable])
    if share > 0.25:
        yield (
            f"{share:.0%} of the cells have under {_FEW_DEATHS} deaths, where the fit's normal "
            "approximation to the count is rough."
        )
    if noise_sd > LARGE_ERROR:
        yield (
            f"The model misses a typical cell's rate by about {noise_sd:.0%} (noise_sd). "
            "Look at the residuals: it may not suit these ages or years."
        )


def _starting_growth_rate(series: CohortSeries, preset: Preset) -> float:
    """Return a starting value for `a`: the slope of the log rates along the cohorts.

    A mean-reverting preset, or data with no slope to measure, gets a slight reversion instead.
    """
    step, cohort = np.nonzero(series.rate > 0)
    if preset.is_mean_reverting or len(set(step)) < 2:
        return -0.001
    log_growth = np.log(series.rate[step, cohort] / series.initial_rate[cohort])
    return float(np.polyfit(step, log_growth, 1)[0])


def _point_estimate_draws(values: Mapping[str, float], table: CohortTable) -> xr.Dataset:
    """Label point estimates as a posterior of one draw, and add the living cohorts' states."""
    columns = {name: np.array([value]) for name, value in values.items()}
    columns["mu0"] = states.observed_states(columns, table)
    return label_draws({name: column[None] for name, column in columns.items()}, table.ages[0])
