"""Drawing the drift and the transitory noise that sampling has integrated out."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayeslong.core.types import Floats
from bayeslong.dynamics.gaussian import cholesky
from bayeslong.mortality.gapc.trend.options import SHARED_PARAMETERS, TrendOptions


def add_states(
    options: TrendOptions,
    shared: Mapping[str, Floats],
    populations: Sequence[dict[str, Floats]],
    seed: int,
) -> None:
    """Draw the drift's path and the last transitory noise, and add them to a fit's arrays in place.

    Afterwards `kappa` is the lasting part of each factor in the last year, and `drift` is that
    year's drift. A plain random walk is left as it is.

    Parameters
    ----------
    options
        The model's options.
    shared
        The sampled variables that belong to no one population, each by (chain, draw, ...).
    populations
        The variables of each population that has a random walk. These dictionaries receive the
        states, and any `SHARED_PARAMETERS` in `shared`.
    seed
        The seed of the fit.
    """
    if not options.trend_parameters:
        return
    if "surprises" in shared:
        rng = state_generator(seed, len(populations))
        all_deviations, all_noise = draw_states(
            shared["covs"], shared["memory"], shared["surprises"], rng
        )
    else:  # The plain model was sampled, whose variables include the states.
        zeros = np.zeros_like(np.concatenate([x["kappa_history"] for x in populations], axis=-1))
        all_deviations = shared.get("drift_deviation", zeros)
        all_noise = shared.get("transitory_noise", zeros)
    split_deviations = np.split(all_deviations, len(populations), axis=-1)
    split_noise = np.split(all_noise, len(populations), axis=-1)
    for values, deviations, noise in zip(populations, split_deviations, split_noise, strict=True):
        values |= {name: shared[name] for name in SHARED_PARAMETERS if name in shared}
        if options.trend != "constant":
            values["drift_history"] = values["drift"][:, :, None] + deviations
            if options.trend == "damped":
                values["long_run_drift"] = values["drift"]
            values["drift"] = values["drift_history"][:, :, -1]
        if options.transitory:
            values["transitory"] = noise[:, :, -1]
        temporary_part = values.get("transitory", 0.0) + values.get("jump_state", 0.0)
        values["kappa"] = values["kappa_history"][:, :, -1] - temporary_part


def state_generator(seed: int, population_count: int) -> np.random.Generator:
    """Return the random numbers with which a fit of some seed draws its states."""
    return np.random.default_rng([seed, population_count])


def draw_states(
    covs: Floats, drift_process: Floats, demeaned_steps: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Draw the paths of the drift and of the transitory noise, given a walk's steps.

    States and steps are drawn from the prior. The states are then corrected by their regression on
    the given steps minus the drawn steps (Matheron's rule). The arguments are those of
    `banded.log_density_and_gradient`, with any leading axes.

    Returns
    -------
    deviations : (..., year, factor)
        The drift's distance from its mean, which `banded` calls u.
    noise : (..., year, factor)
        The transitory noise, which `banded` calls e.
    """
    from bayeslong.mortality.gapc.trend.banded import log_density_and_gradient

    *leading_shape, step_count, factors = demeaned_steps.shape
    normals = rng.standard_normal((*leading_shape, 3, step_count + 1, factors))
    lasting, innovations, noise = np.moveaxis(normals @ cholesky(covs).mT, -3, 0)
    rho, first_variance = drift_process[..., :1], drift_process[..., 1:]
    # In the year before the first step, u is 0 if it wanders, and is stationary otherwise.
    variances = np.ones((*leading_shape, step_count + 1, 1))
    variances[..., 0, :] = first_variance * (rho < 1)
    innovations = innovations * np.sqrt(variances)

    def accumulate(innovations: Floats) -> Floats:
        """Return the AR(1) path that some (..., year, factor) innovations drive."""
        path = innovations.copy()
        for year in range(1, step_count + 1):
            path[..., year, :] += rho * path[..., year - 1, :]
        return path

    lasting_steps = (lasting + accumulate(innovations))[..., 1:, :]
    errors = demeaned_steps - lasting_steps - np.diff(noise, axis=-2)
    solved = np.zeros_like(noise)
    for draw in np.ndindex(*leading_shape):
        # Minus the gradient by the steps is their inverse covariance times the errors.
        *_, gradient = log_density_and_gradient(
            covs[draw].copy(), drift_process[draw].copy(), errors[draw].copy()
        )
        solved[draw][1:] = -gradient
    # A year's noise raises the step into that year, and lowers the step out of it.
    noise = noise - np.diff(solved, axis=-2, append=0) @ covs[..., 2, :, :]
    solved_ahead = accumulate(solved[..., ::-1, :])[..., ::-1, :]
    return accumulate(innovations + variances * solved_ahead @ covs[..., 1, :, :]), noise
