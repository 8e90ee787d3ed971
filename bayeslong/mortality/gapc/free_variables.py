"""The free variables of the plain PyMC model, recovered from a fit's draws.

A fit samples other coordinates, and keeps the parameters in the form that a projection needs. But
PyMC's predictive functions need every free variable, in the model's own shapes, and draw one from
its prior if it is absent.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayeslong.core.types import Floats
from bayeslong.inference.fitted import SAMPLE
from bayeslong.mortality.gapc import autoregression
from bayeslong.mortality.gapc.cells import LikelihoodCells
from bayeslong.mortality.gapc.fitting import Fitter
from bayeslong.mortality.gapc.joint.fitting import JointFitter
from bayeslong.mortality.gapc.parameters import (
    correlations_from_pairs,
    parameter_array,
    partial_correlations,
)
from bayeslong.mortality.gapc.trend import states
from bayeslong.mortality.gapc.trend.options import SHARED_PARAMETERS, TrendOptions
from bayeslong.mortality.posterior import Posterior

if TYPE_CHECKING:
    from bayeslong.mortality.gapc.model import AgePeriodCohort

#: Arrays by name, each with its dimensions after the draws of all chains.
_Variables = dict[str, tuple[tuple[str, ...], Floats]]
_LABELLED_DIMS = {"age", "cohort"}
# The dimensions of vectors that a fit may hold as scalars, or under other constraints.
_VECTORS = {
    "alpha": "age",
    "beta": "age",
    "gamma": "cohort",
    "drift_sigma": "factor",
    "transitory_sigma": "factor",
}


def free_variables(model: "AgePeriodCohort", posterior: Posterior) -> xr.Dataset:
    """Return the free variables that a fit's draws lack, or hold in another shape or meaning."""
    populations = _draws_and_cells(model, posterior)
    variables: _Variables = {}
    coords: dict[str, Any] = {}
    for prefix, (draws, cells) in populations.items():
        for name, (dims, values) in _own_variables(draws, cells).items():
            variables[prefix + name] = tuple(prefix + dim for dim in dims), values
        coords |= {
            f"{prefix}{dim}": draws[dim].to_numpy() for dim in draws.sizes.keys() & _LABELLED_DIMS
        }
        coords[f"{prefix}year"] = cells.predictor.years
        coords[f"{prefix}step"] = cells.predictor.years[1:]

    walks = [(draws, cells) for draws, cells in populations.values() if "rho" not in draws]
    first, first_cells = walks[0]
    coords |= {"year": first_cells.predictor.years, "step": first_cells.predictor.years[1:]}
    steps = np.concatenate([_steps(draws) for draws, _ in walks], axis=-1)
    variables["steps"] = ("step", "factor"), steps
    correlation = _correlation(posterior, steps.shape[-1])
    if correlation.shape[-1] > 1:
        if "pair" in posterior.draws.coords:
            coords["pair"] = posterior.draws["pair"].to_numpy()
        variables["correlation"] = ("pair",), partial_correlations(correlation)
    for name in SHARED_PARAMETERS & first.keys():
        variables[str(name)] = (), parameter_array(first, str(name))
    if model.trend != "constant" or model.transitory:
        # With the fit's own seed, these are the very states that its draws hold.
        seed = 0 if posterior.sample_stats is None else posterior.sample_stats.attrs.get("seed", 0)
        variables |= _trend_innovations(model, walks, correlation, int(seed))

    sample_shape = [first.sizes[dim] for dim in SAMPLE]
    dataset = xr.Dataset(
        {
            name: ((*SAMPLE, *dims), values.reshape(*sample_shape, *values.shape[1:]))
            for name, (dims, values) in variables.items()
        }
    )
    labels = coords | {dim: first[dim] for dim in SAMPLE}
    return dataset.assign_coords(
        {dim: labels.get(str(dim), np.arange(size)) for dim, size in dataset.sizes.items()}
    )


def _draws_and_cells(
    model: "AgePeriodCohort", posterior: Posterior
) -> dict[str, tuple[xr.Dataset, LikelihoodCells]]:
    """Return by prefix each population's draws under the model's constraints, and its cells."""
    if not posterior.populations:
        cells = Fitter.from_experience(model, posterior.experience).cells
        return {"": (posterior.reexpressed().draws, cells)}
    fitters = JointFitter.from_experiences(model, posterior.experiences).fitters
    return {
        f"{name}.": (fit.draws, fitters[name].cells) for name, fit in posterior.populations.items()
    }


def _correlation(posterior: Posterior, factors: int) -> Floats:
    """Return the (draw, factor, factor) correlations of the innovations of all the random walks."""
    if factors == 1:
        return np.ones((posterior.size, 1, 1))
    if not posterior.populations:
        sigma = _sigma(posterior.draws)
        return parameter_array(posterior.draws, "cov") / sigma[:, :, None] / sigma[:, None, :]
    pairs = posterior.draws["correlation"].to_numpy().reshape(posterior.size, -1)
    return correlations_from_pairs(pairs)


def _own_variables(draws: xr.Dataset, cells: LikelihoodCells) -> _Variables:
    """Return the variables that belong to one population, without its prefix."""
    predictor = cells.predictor
    history = parameter_array(draws, "kappa_history")
    variables: _Variables = {
        "sigma": (("factor",), _sigma(draws)),
        "kappa_history": (("year", "factor"), history),
    }
    if "rho" in draws:
        variables["steps"] = ("step",), _steps(draws)[..., 0]
        variables["kappa_mean_standard"] = (), _standard_kappa_mean(draws)
    else:
        variables["drift"] = ("factor",), _mean_drift(draws)
    for name, dim in _VECTORS.items():
        if name in draws:
            variables[name] = (dim,), parameter_array(draws, name)
    if not predictor.structure.age_effect:
        variables["kappa_start"] = ("factor",), history[:, 0]
    for name, basis in [("beta", predictor.beta_basis), ("gamma", predictor.gamma_basis)]:
        if name in draws:
            coordinates = parameter_array(draws, name) @ basis
            variables[f"{name}_coordinates"] = (f"{name}_coordinates_dim_0",), coordinates
    if "jump" in draws:
        jumps = parameter_array(draws, "jump")
        variables["first_jump"] = ("first_jump_dim_0", "first_jump_dim_1"), jumps[..., :1]
        if jumps.shape[-1] > 1:
            variables["jump_shape"] = ("first_jump_dim_0", "later"), jumps[..., 1:]
    return variables


def _sigma(draws: xr.Dataset) -> Floats:
    """Return the (draw, factor) sds of a population's lasting innovations."""
    return np.diagonal(parameter_array(draws, "cov"), axis1=-2, axis2=-1) ** 0.5


def _steps(draws: xr.Dataset) -> Floats:
    """Return the (draw, step, factor) yearly changes of a population's factors."""
    return np.diff(parameter_array(draws, "kappa_history"), axis=1)


def _mean_drift(draws: xr.Dataset) -> Floats:
    """Return the (draw, factor) drift that has the prior: the long-run one, or the first year's."""
    if "long_run_drift" in draws:
        return parameter_array(draws, "long_run_drift")
    if "drift_history" in draws:
        return parameter_array(draws, "drift_history")[:, 0]
    return parameter_array(draws, "drift")


def _standard_kappa_mean(draws: xr.Dataset) -> Floats:
    """Return a Li-Lee departure's `kappa_mean` in standard units, given its factor."""
    kappa = parameter_array(draws, "kappa_history")[..., 0]
    score, precision = autoregression.evidence_on_mean(
        kappa[:, 0] + kappa[:, -1],
        parameter_array(draws, "rho"),
        _sigma(draws)[:, 0],
        kappa.shape[1],
    )
    return (parameter_array(draws, "kappa_mean") - score / precision) * np.sqrt(precision)


def _trend_innovations(
    options: TrendOptions,
    walks: list[tuple[xr.Dataset, LikelihoodCells]],
    correlation: Floats,
    seed: int,
) -> _Variables:
    """Draw the drift's path and the transitory noise given the steps, as standard innovations."""
    first = walks[0][0]
    sds = np.concatenate([_trend_sds(draws) for draws, _ in walks], axis=-1)
    covs = sds[..., None] * sds[..., None, :] * correlation[:, None]
    if options.trend == "damped":
        rho = parameter_array(first, "drift_rho")
        first_variance = 1 / (1 - rho**2)
    else:
        rho = np.full(len(covs), 1.0 if options.trend == "wandering" else 0.0)
        first_variance = np.ones(len(covs))
    demeaned = np.concatenate([_demeaned_steps(*walk) for walk in walks], axis=-1)
    rng = states.state_generator(seed, len(walks))
    deviations, noise = states.draw_states(covs, np.c_[rho, first_variance], demeaned, rng)

    to_standard = np.linalg.inv(np.linalg.cholesky(correlation)).mT
    variables: _Variables = {}
    if options.trend != "constant":
        innovations = deviations.copy()
        innovations[:, 1:] -= rho[:, None, None] * deviations[:, :-1]
        innovations[:, 0] /= np.sqrt(first_variance)[:, None]
        standard = innovations / sds[:, None, 1] @ to_standard
        if options.trend == "wandering":
            # The first year's has no effect, and so follows its prior.
            standard[:, 0] = rng.standard_normal(standard[:, 0].shape)
        variables["drift_standard"] = ("year", "factor"), standard
    if options.transitory:
        variables["transitory_standard"] = ("year", "factor"), noise / sds[:, None, 2] @ to_standard
    return variables


def _trend_sds(draws: xr.Dataset) -> Floats:
    """Return the (draw, 3, factor) sds of the lasting, the drift's and the transitory shocks."""
    sigma = _sigma(draws)
    others = [
        parameter_array(draws, name) if name in draws else np.zeros_like(sigma)
        for name in ("drift_sigma", "transitory_sigma")
    ]
    return np.stack([sigma, *others], axis=1)


def _demeaned_steps(draws: xr.Dataset, cells: LikelihoodCells) -> Floats:
    """Return a population's (draw, step, factor) steps without their drift, shocks and jumps."""
    steps = _steps(draws) - _mean_drift(draws)[:, None]
    if "shock" in draws:
        steps[..., 0] -= parameter_array(draws, "shock") @ cells.regressors
    if "jump" in draws:
        fade = parameter_array(draws, "jump_fade") if "jump_fade" in draws else np.zeros(1)
        share_left = autoregression.impulse_response(
            fade[:, None, None], len(cells.predictor.years), cells.jump_positions
        )
        steps -= np.diff(share_left @ parameter_array(draws, "jump"), axis=1)
    return steps
