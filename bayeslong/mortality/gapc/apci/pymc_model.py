"""The PyMC model of improvements, for one population or several. Importing this imports PyMC."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayeslong.inference.libraries import pm, pt
from bayeslong.inference.logp_with_gradient import logp_with_gradient
from bayeslong.inference.observations import CELL
from bayeslong.inference.priors import Prior
from bayeslong.mortality.gapc.apci.jumps import PastJumps
from bayeslong.mortality.gapc.apci.latent import REFERENCE_FADE, LatentEffects, Whitening
from bayeslong.mortality.gapc.apci.priors import Series, age_effect_prior
from bayeslong.mortality.gapc.apci.whitening import unwhiten
from bayeslong.mortality.gapc.cells import LikelihoodCells
from bayeslong.mortality.gapc.parameters import cholesky_factor
from bayeslong.mortality.gapc.pymc_model import (
    WHITENED_NAME,
    declare_jointly_observed,
    declare_likelihood_potential,
    declare_noise,
)
from bayeslong.mortality.gapc.trend import banded
from bayeslong.mortality.gapc.trend.pymc_model import declare_jump_probability
from bayeslong.mortality.gapc.variables import declare_parameter


class _Priors(NamedTuple):
    """What the priors of the latent effects depend on, as PyMC variables.

    Attributes
    ----------
    period_covs : (factor, 3, population, population)
    cohort_covs : (1, 3, population, population)
        The covariances of the three parts of each series.
    jump_fade, jump_sizes
        The share of a jump that is left a year later, and each population's mean jump.
    """

    period_covs: Any
    cohort_covs: Any
    jump_fade: Any
    jump_sizes: Sequence[Any]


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
    whitening: Whitening | None = None,
) -> pm.Model:
    """Build the model: in whitened coordinates if a `whitening` is given, or else plain.

    Both forms have the same posterior for the same named variables. `populations` holds each one's
    cells by the prefix of its variables, which is like "male.", or "" if there is only one.
    """
    predictor = latent.predictor
    prefixes = list(populations)
    with pm.Model(coords=_coordinates(latent, populations)) as model:
        if "long_term_rate" in priors:  # It concerns only the future, so the data do not move it.
            declare_parameter(priors, "long_term_rate", ())
        latent_priors = _declare_latent_priors(latent, priors, prefixes)
        if whitening is None:
            effects = _declare_plain(latent, latent_priors, prefixes)
        else:
            effects = _declare_whitened(latent, latent_priors, prefixes, whitening)

        etas, noises = [], []
        for i, (prefix, cells) in enumerate(populations.items()):
            own = {"alpha": effects.alphas[i], "gamma": effects.gamma[i]}
            paths = predictor.factor_paths(own, effects.steps[:, i])
            pm.Deterministic(f"{prefix}gamma", own["gamma"], dims=f"{prefix}cohort")
            dims = f"{prefix}year", f"{prefix}factor"
            pm.Deterministic(f"{prefix}kappa_history", paths.T, dims=dims)
            eta = predictor.eta(own, paths, cells.age, cells.year)
            noise = declare_noise(cells, priors, prefix)
            if whitening is not None:
                declare_likelihood_potential(cells.likelihood, eta, noise, prefix)
            etas.append(eta)
            noises.append(noise)
        if whitening is None:
            likelihoods = [cells.likelihood for cells in populations.values()]
            declare_jointly_observed(likelihoods, etas, noises)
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
        coords[f"{prefix}jump_year"] = predictor.years[latent.jump_positions]
        coords[f"{prefix}factor"] = range(latent.loadings.factors)
    return coords


def _declare_latent_priors(
    latent: LatentEffects, priors: Mapping[str, Prior], prefixes: Sequence[str]
) -> _Priors:
    """Declare the parameters of the series and of the jumps."""
    declare_jump_probability(priors, len(latent.jumps), len(latent.predictor.years))
    return _Priors(
        period_covs=_declare_covariances(latent.periods, priors, prefixes),
        cohort_covs=_declare_covariances(latent.cohorts, priors, prefixes),
        jump_fade=declare_parameter(priors, "jump_fade", ()),
        jump_sizes=[declare_parameter(priors, f"{prefix}jump_size", ()) for prefix in prefixes],
    )


def _steps_of(paths: Sequence[Any]) -> Any:
    """Return the (factor, population, step) changes in each population's (year, factor) path."""
    return pt.stack([path[1:] - path[:-1] for path in paths]).transpose(2, 0, 1)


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
    mean_steps = latent.past_drift[:, None, None] * np.ones((count, length))
    if len(jumps := latent.jumps):
        paths = []
        for prefix, size in zip(prefixes, priors.jump_sizes, strict=True):
            dims = f"{prefix}jump_year", f"{prefix}factor"
            jump = pm.MvNormal(
                f"{prefix}jump", size * jumps.constant, jumps.covariance(size), dims=dims
            )
            paths.append(jumps.shares_left(priors.jump_fade) @ jump)
        mean_steps = mean_steps + _steps_of(paths)
    steps = declare_steps("steps", latent.periods, priors.period_covs, mean_steps, length)
    length = len(predictor.births) - 1
    zeros = np.zeros(count * length)
    cohort_steps = declare_steps("cohort_steps", latent.cohorts, priors.cohort_covs, zeros, length)
    return _Effects(alphas, steps, cohort_steps[0] @ latent.steps_to_gamma.T)


def _declare_whitened(
    latent: LatentEffects, priors: _Priors, prefixes: Sequence[str], whitening: Whitening
) -> _Effects:
    """Derive the latent effects from whitened coordinates, and declare their densities."""
    predictor, count = latent.predictor, len(prefixes)
    factors = latent.loadings.factors
    modes, jumps = whitening.modes, latent.jumps
    standard = pm.Flat(WHITENED_NAME, shape=sum(len(block.modes) for block in modes))
    weights = [priors.period_covs[k].ravel() for k in range(factors)]
    weights += [priors.cohort_covs.ravel(), np.ones(1)]
    shifts = None
    if len(jumps):
        weights.append(np.ones(1))
        shifts = _steps_from_other_fade(jumps, priors.jump_fade, whitening.excess).ravel()
    deviations, log_jacobian = unwhiten(modes, standard, weights, shifts, pt)
    pm.Potential("latent_weight", log_jacobian)
    by_population = [block.reshape((count, -1)) for block in deviations]
    cohort_coordinates, alpha_deviations = by_population[factors : factors + 2]

    def declare_density(name: str, series: Series, covs: Any, steps: Any) -> None:
        arguments = covs, pt.as_tensor(series.drift_process), steps.transpose(0, 2, 1)
        pm.Potential(name, logp_with_gradient(banded.log_density_of_independent_walks, *arguments))

    demeaned_steps = pt.stack(by_population[:factors])
    jump_steps = 0.0
    if len(jumps):
        excess = [by_population[-1][i].reshape((len(jumps), factors)) for i in range(count)]
        jump_steps = _declare_whitened_jumps(jumps, priors, prefixes, excess)
        # With this shear, which has a Jacobian of 1, the likelihood sees what the map expects.
        distances = [own - mean for own, mean in zip(excess, whitening.excess, strict=True)]
        demeaned_steps -= _steps_from_other_fade(jumps, priors.jump_fade, distances)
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
    return _Effects(alphas, latent.past_drift[:, None, None] + demeaned_steps + jump_steps, gamma)


def _steps_from_other_fade(jumps: PastJumps, fade: Any, excess: Iterable[Any]) -> Any:
    """Return what each population's (jump, factor) excess adds to the steps at some fade.

    The result is relative to the `REFERENCE_FADE`, which the whitening's modes assume.
    """
    shares = jumps.shares_of_excess(fade) - jumps.shares_of_excess(REFERENCE_FADE)
    return _steps_of([shares @ own_excess for own_excess in excess])


def _declare_whitened_jumps(
    jumps: PastJumps, priors: _Priors, prefixes: Sequence[str], excesses: Sequence[Any]
) -> Any:
    """Declare the jumps that give each population's excess, and return the steps that they add.

    The map from the excess in the jump years to the jumps has a Jacobian of 1.
    """
    paths = []
    for prefix, size, excess in zip(prefixes, priors.jump_sizes, excesses, strict=True):
        jump = jumps.jumps_from_excess(excess, priors.jump_fade)
        pm.Deterministic(f"{prefix}jump", jump, dims=(f"{prefix}jump_year", f"{prefix}factor"))
        pm.Potential(f"{prefix}jump_prior", jumps.log_density(jump, size, pt))
        paths.append(jumps.shares_of_excess(priors.jump_fade) @ excess)
    return _steps_of(paths)
