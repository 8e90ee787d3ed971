"""The named draws of the model of improvements, and their relation to its PyMC variables."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayeslong.core.types import Floats
from bayeslong.inference.fitted import SAMPLE
from bayeslong.mortality.gapc import parameters
from bayeslong.mortality.gapc.apci.latent import LatentEffects
from bayeslong.mortality.gapc.apci.priors import MEDIAN_SDS, SHARED_PARAMETERS, Series
from bayeslong.mortality.gapc.priors import NOISE_PRIORS
from bayeslong.mortality.gapc.trend.states import draw_states, state_generator
from bayeslong.mortality.posterior import Posterior

#: The scalar parameters of a population that a summary shows, as far as a fit has them.
HEADLINE = (*SHARED_PARAMETERS, *MEDIAN_SDS, "jump_size", *NOISE_PRIORS)
# The dimensions of all of a population's variables, after `chain` and `draw`.
_DIMS = {
    **dict.fromkeys(HEADLINE, ()),
    "alpha": ("age",),
    "gamma": ("cohort",),
    "cohort_drift": (),
    "cohort_noise": (),
    **dict.fromkeys(["kappa", "drift", "transitory", "jump_state"], ("factor",)),
    "jump": ("jump_year", "factor"),
    **dict.fromkeys(["kappa_history", "drift_history"], ("year", "factor")),
}
#: The variables that a projection reads.
REQUIRED_NAMES = [name for name in _DIMS if name not in ("jump", *NOISE_PRIORS)]


def population_draws(
    latent: LatentEffects,
    trace: xr.Dataset,
    prefixes: Sequence[str],
    seed: int,
) -> list[xr.Dataset]:
    """Turn draws of either form of the PyMC model into each population's named draws.

    The drifts and the transitory noise, which sampling integrates out, are drawn here. `kappa` is
    the lasting part of each factor in the last year, and `drift` is that year's drift.
    """
    predictor = latent.predictor
    sample_shape = tuple(trace.sizes[dim] for dim in SAMPLE)
    # The populations lie along the last axis of each of these.
    values = {
        name: np.stack([trace[prefix + name].to_numpy() for prefix in prefixes], axis=-1)
        for name in _DIMS
        if prefixes[0] + name in trace
    }
    shared = {"long_term_rate": np.full(sample_shape, latent.options.long_term_rate)}
    shared |= {name: trace[name].to_numpy() for name in SHARED_PARAMETERS if name in trace}
    values |= {name: x[..., None].repeat(len(prefixes), axis=-1) for name, x in shared.items()}

    jumps = np.zeros_like(values["kappa_history"])
    if len(latent.jumps):
        shares_left = latent.jumps.shares_left(shared["jump_fade"][..., None, None])
        jumps = np.einsum("cdyj,cdjfp->cdyfp", shares_left, values["jump"])
    values["jump_state"] = jumps[:, :, -1]

    rng = state_generator(seed, len(prefixes))

    def states_of(series: Series, steps: Floats) -> tuple[Floats, Floats]:
        """Draw drifts and noise by (chain, draw, series, year, population), given such steps."""
        covs = series.covariances(values, correlation_matrix(trace, series.correlation_name))
        drift_process = np.broadcast_to(series.drift_process, (*steps.shape[:3], 2))
        return draw_states(covs, drift_process, steps, rng)

    steps = np.diff(values["kappa_history"] - jumps, axis=2) - latent.past_drift[:, None]
    drifts, noise = states_of(latent.periods, steps.swapaxes(2, 3))
    values["drift_history"] = drifts.swapaxes(2, 3) + latent.past_drift[:, None]
    values["drift"] = values["drift_history"][:, :, -1]
    values["transitory"] = noise[:, :, :, -1]
    temporary_part = values["transitory"] + values["jump_state"]
    values["kappa"] = values["kappa_history"][:, :, -1] - temporary_part

    drifts, noise = states_of(latent.cohorts, np.diff(values["gamma"], axis=2)[:, :, None])
    values["cohort_drift"] = drifts[:, :, 0, -1]
    values["cohort_noise"] = noise[:, :, 0, -1]

    coords = {dim: np.arange(size) for dim, size in zip(SAMPLE, sample_shape, strict=True)}
    coords |= {"age": predictor.ages, "cohort": predictor.births, "year": predictor.years}
    coords["factor"] = np.arange(latent.loadings.factors)
    if len(latent.jumps):
        coords["jump_year"] = predictor.years[latent.jump_positions]
    names = [name for name in _DIMS if name in values]
    return [
        xr.Dataset({x: ((*SAMPLE, *_DIMS[x]), values[x][..., i].copy()) for x in names}, coords)
        for i in range(len(prefixes))
    ]


def correlation_matrix(trace: xr.Dataset, name: str) -> Floats:
    """Return the (chain, draw, population, population) correlations of a variable of the model.

    The variable holds partial correlations. A model of one population lacks it.
    """
    sample_shape = [trace.sizes[dim] for dim in SAMPLE]
    if name not in trace:
        return np.ones((*sample_shape, 1, 1))
    count = parameters.count_from_pairs(trace[name].shape[-1])
    return parameters.covariance(np.ones((*sample_shape, count)), trace[name].to_numpy())


def free_variables(posterior: Posterior) -> xr.Dataset:
    """Return the plain PyMC model's free variables that a fit lacks, or holds in another form."""
    populations = [fit.draws for fit in posterior.by_population.values()]
    dataset = populations[0][list(SHARED_PARAMETERS)]
    paths = {
        "steps": [draws["kappa_history"].to_numpy().mT for draws in populations],
        "cohort_steps": [draws["gamma"].to_numpy()[:, :, None] for draws in populations],
    }
    for name, by_population in paths.items():
        steps = np.concatenate(np.diff(by_population), axis=-1)
        dataset[name] = (*SAMPLE, f"{name}_dim_0", f"{name}_dim_1"), steps
    for name in ("correlation", "cohort_correlation"):
        if name in posterior.draws:
            pairs = posterior.draws[name]
            matrix = parameters.correlations_from_pairs(pairs.to_numpy())
            dataset[name] = pairs.copy(data=parameters.partial_correlations(matrix))
    return dataset
