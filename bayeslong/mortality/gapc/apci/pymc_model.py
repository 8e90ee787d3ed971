"""The PyMC model of improvements, for one population or several. Importing this imports PyMC."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayeslong.inference.libraries import pm, pt
from bayeslong.inference.logp_with_gradient import logp_with_gradient
from bayeslong.inference.observations import CELL
from bayeslong.inference.priors import Prior
from bayeslong.mortality.gapc.apci.latent import LatentEffects
from bayeslong.mortality.gapc.apci.priors import Series, age_effect_prior
from bayeslong.mortality.gapc.apci.whitening import BlockModes, unwhiten
from bayeslong.mortality.gapc.cells import LikelihoodCells
from bayeslong.mortality.gapc.parameters import cholesky_factor
from bayeslong.mortality.gapc.pymc_model import (
    WHITENED_NAME,
    declare_likelihood_potential,
    declare_noise,
    declare_observed,
)
from bayeslong.mortality.gapc.trend import banded
from bayeslong.mortality.gapc.trend.pymc_model import declare_jumps
from bayeslong.mortality.gapc.variables import declare_parameter


class _Priors(NamedTuple):
    """What the priors of the latent effects depend on, as PyMC variables.

    Attributes
    ----------
    period_covs : (factor, 3, population, population)
    cohort_covs : (1, 3, population, population)
        The covariances of the three parts of each series.
    jump_steps : (factor, population, step)
        What jumps add to the factors' steps, or None if no year has a jump.
    mean_steps : (factor, population, step)
        The mean of the factors' steps, with the jumps.
    """

    period_covs: Any
    cohort_covs: Any
    jump_steps: Any
    mean_steps: Any


class _Effects(NamedTuple):
    """The latent effects, as PyMC variables.

    Attributes
    ----------
    alphas
        Each population's age effect.
    steps : (factor, population, step)
        The yearly changes of the period factors.
    gamma : (population, cohort)
        The cohort effects.
    """

    alphas: Sequence[Any]
    steps: Any
    gamma: Any


def build(
    latent: LatentEffects,
    populations: Mapping[str, LikelihoodCells],
    priors: Mapping[str, Prior],
    modes: Sequence[BlockModes] | None = None,
) -> pm.Model:
    """Build the model: in whitened coordinates if their `modes` are given, or else plain.

    Both forms have the same posterior for the same named variables. `populations` holds each one's
    cells by the prefix of its variables, which is like "male.", or "" if there is only one.
    """
    predictor = latent.predictor
    prefixes = list(populations)
    with pm.Model(coords=_coordinates(latent, populations)) as model:
        if "long_term_rate" in priors:  # It concerns only the future, so the data do not move it.
            declare_parameter(priors, "long_term_rate", ())
        jump_positions = populations[prefixes[0]].jump_positions
        latent_priors = _declare_latent_priors(latent, priors, prefixes, jump_positions)
        if modes is None:
            effects = _declare_plain(latent, latent_priors, prefixes)
        else:
            effects = _declare_whitened(latent, latent_priors, prefixes, modes)

        etas, noises = [], []
        for i, (prefix, cells) in enumerate(populations.items()):
            own = {"alpha": effects.alphas[i], "gamma": effects.gamma[i]}
            paths = predictor.factor_paths(own, effects.steps[:, i])
            pm.Deterministic(f"{prefix}gamma", own["gamma"], dims=f"{prefix}cohort")
            dims = f"{prefix}year", f"{prefix}factor"
            pm.Deterministic(f"{prefix}kappa_history", paths.T, dims=dims)
            eta = predictor.eta(own, paths, cells.age, cells.year)
            noise = declare_noise(cells, priors, prefix)
            if modes is not None:
                declare_likelihood_potential(cells.likelihood, eta, noise, prefix)
            etas.append(eta)
            noises.append(noise * np.ones(len(cells.age)))
        if modes is None:
            likelihoods = [cells.likelihood for cells in populations.values()]
            joined = type(likelihoods[0]).concatenate(likelihoods)
            declare_observed(joined, pt.concatenate(etas), pt.concatenate(noises))
    return model


def _coordinates(
    latent: LatentEffects, populations: Mapping[str, LikelihoodCells]
) -> dict[str, Any]:
    """Return the labels of each population's dimensions, and of those that they share."""
    predictor, count = latent.predictor, latent.population_count
    coords: dict[str, Any] = {
        "pair": range(count * (count - 1) // 2),
        CELL: range(sum(len(cells.age) for cells in populations.values())),
    }
    for prefix in populations:
        coords[f"{prefix}age"] = predictor.ages
        coords[f"{prefix}year"] = predictor.years
        coords[f"{prefix}cohort"] = predictor.births
        coords[f"{prefix}factor"] = range(latent.loadings.factors)
    return coords


def _declare_latent_priors(
    latent: LatentEffects, priors: Mapping[str, Prior], prefixes: Sequence[str], jump_positions: Any
) -> _Priors:
    """Declare the parameters of the series and of the jumps."""
    period_covs = _declare_covariances(latent.periods, priors, prefixes)
    cohort_covs = _declare_covariances(latent.cohorts, priors, prefixes)
    factors, year_count = latent.loadings.factors, len(latent.predictor.years)
    mean_steps = latent.past_drift[:, None, None] * np.ones((len(prefixes), year_count - 1))
    jumps = declare_jumps(priors, prefixes, jump_positions)
    if not len(jump_positions):
        return _Priors(period_covs, cohort_covs, None, mean_steps)
    by_factor = jumps.reshape((-1, factors)) @ latent.jump_terms
    paths = by_factor.reshape((year_count, len(prefixes), factors)).T
    jump_steps = paths[..., 1:] - paths[..., :-1]
    return _Priors(period_covs, cohort_covs, jump_steps, mean_steps + jump_steps)


def _declare_covariances(
    series: Series, priors: Mapping[str, Prior], prefixes: Sequence[str]
) -> Any:
    """Declare the sds and the correlations of some series, and return their parts' covariances."""
    count = len(prefixes)
    sds = {
        name: pt.stack([declare_parameter(priors, prefix + name, ()) for prefix in prefixes])
        for name in filter(None, series.sd_names)
    }
    partial = declare_parameter(priors, series.correlation_name, ("pair",)) if count > 1 else None
    root = cholesky_factor(pt.ones(count), partial, count, pt)
    return series.covariances(sds, root @ root.T, pt)


def _declare_plain(latent: LatentEffects, priors: _Priors, prefixes: Sequence[str]) -> _Effects:
    """Declare the latent effects as random variables.

    `steps` has a row for each factor, and `cohort_steps` has one row. In each row the populations'
    steps lie end to end.
    """
    predictor, count = latent.predictor, len(prefixes)

    def declare_steps(name: str, series: Series, covs: Any, mean: Any, length: int) -> Any:
        patterns = series.step_patterns(length)
        cov = (covs[:, :, :, None, :, None] * patterns[:, None, :, None, :]).sum(axis=1)
        shape = len(series.variance_shares), count * length
        steps = pm.MvNormal(name, mean.reshape(shape), cov.reshape((*shape, shape[1])), shape=shape)
        return steps.reshape((shape[0], count, length))

    mean, standardise = age_effect_prior(predictor.ages)
    alphas = [
        pm.MvNormal(f"{prefix}alpha", mean, tau=standardise.T @ standardise, dims=f"{prefix}age")
        for prefix in prefixes
    ]
    length = len(predictor.years) - 1
    steps = declare_steps("steps", latent.periods, priors.period_covs, priors.mean_steps, length)
    length = len(predictor.births) - 1
    zeros = np.zeros(count * length)
    cohort_steps = declare_steps("cohort_steps", latent.cohorts, priors.cohort_covs, zeros, length)
    return _Effects(alphas, steps, cohort_steps[0] @ latent.steps_to_gamma.T)


def _declare_whitened(
    latent: LatentEffects, priors: _Priors, prefixes: Sequence[str], modes: Sequence[BlockModes]
) -> _Effects:
    """Derive the latent effects from whitened coordinates, and declare their densities."""
    predictor, count = latent.predictor, len(prefixes)
    factors = latent.loadings.factors
    standard = pm.Flat(WHITENED_NAME, shape=sum(len(block.modes) for block in modes))
    weights = [priors.period_covs[k].ravel() for k in range(factors)]
    weights += [priors.cohort_covs.ravel(), np.ones(1)]
    shifts = None if priors.jump_steps is None else priors.jump_steps.ravel()
    deviations, log_jacobian = unwhiten(modes, standard, weights, shifts, pt)
    pm.Potential("latent_weight", log_jacobian)
    *by_factor, cohort_coordinates, alpha_deviations = (x.reshape((count, -1)) for x in deviations)

    def declare_density(name: str, series: Series, covs: Any, steps: Any) -> None:
        arguments = covs, pt.as_tensor(series.drift_process), steps.transpose(0, 2, 1)
        pm.Potential(name, logp_with_gradient(banded.log_density_of_independent_walks, *arguments))

    demeaned_steps = pt.stack(by_factor)
    declare_density("trend", latent.periods, priors.period_covs, demeaned_steps)
    gamma = cohort_coordinates @ predictor.gamma_basis.T.copy()
    cohort_steps = (gamma[:, 1:] - gamma[:, :-1])[None]
    declare_density("cohort_trend", latent.cohorts, priors.cohort_covs, cohort_steps)

    mean, standardise = age_effect_prior(predictor.ages)
    pm.Potential("alpha_prior", -((alpha_deviations @ standardise.T.copy()) ** 2).sum() / 2)
    alphas = [
        pm.Deterministic(f"{prefix}alpha", mean + alpha_deviations[i], dims=f"{prefix}age")
        for i, prefix in enumerate(prefixes)
    ]
    return _Effects(alphas, priors.mean_steps + demeaned_steps, gamma)
