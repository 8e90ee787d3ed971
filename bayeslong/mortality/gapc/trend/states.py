"""Drawing the drift and the transitory noise that sampling has integrated out."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayeslong.core.types import Floats
from bayeslong.dynamics.gaussian import cholesky
from bayeslong.mortality.gapc.trend.options import SHARED, TrendOptions

Values = dict[str, Floats]


def complete(
    options: TrendOptions, shared: Mapping[str, Floats], walkers: Sequence[Values], seed: int
) -> None:
    """Add the states and the `shared` parameters to each population's (chain, draw, ...) values.

    `kappa` is then the lasting part of each factor in the last year, and `drift` that year's drift.
    """
    if not options.trend_parameters:
        return
    rng = np.random.default_rng([seed, len(walkers)])
    drawn = draw_states(shared["covs"], shared["memory"], shared["surprises"], rng)
    parts = (np.split(each, len(walkers), axis=-1) for each in drawn)
    for values, departures, noise in zip(walkers, *parts, strict=True):
        values |= {name: shared[name] for name in SHARED if name in shared}
        if options.trend != "constant":
            values["drift_history"] = values["drift"][:, :, None] + departures
            if options.trend == "damped":
                values["long_run_drift"] = values["drift"]
            values["drift"] = values["drift_history"][:, :, -1]
        if options.transitory:
            values["transitory"] = noise
        passing = values.get("transitory", 0.0) + values.get("jump_state", 0.0)
        values["kappa"] = values["kappa_history"][:, :, -1] - passing


def draw_states(
    covs: Floats, memory: Floats, surprises: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Draw u by (..., year, factor) and the last e, in the terms of `banded`, given the steps.

    A draw from the prior is corrected by its regression on the steps' error (Matheron's rule).
    """
    from bayeslong.mortality.gapc.trend.banded import score

    *sample, count, factors = surprises.shape
    normals = rng.standard_normal((*sample, 3, count + 1, factors))
    lasting, changes, noise = np.moveaxis(normals @ cholesky(covs).mT, -3, 0)
    rho, first = memory[..., :1], memory[..., 1:]
    # In the year before the first step, u is 0 if it wanders, and has its stationary law otherwise.
    variances = np.ones((*sample, count + 1, 1))
    variances[..., 0, :] = first * (rho < 1)
    changes = changes * np.sqrt(variances)

    def summed(changes: Floats) -> Floats:
        found = changes.copy()
        for year in range(1, count + 1):
            found[..., year, :] += rho * found[..., year - 1, :]
        return found

    errors = surprises - (lasting + summed(changes))[..., 1:, :] - np.diff(noise, axis=-2)
    pulls = np.zeros_like(noise)
    for at in np.ndindex(*sample):
        pulls[at][1:] = -score(covs[at].copy(), memory[at].copy(), errors[at].copy())[3]
    last = noise[..., -1, :] + (pulls[..., -1:, :] @ covs[..., 2, :, :])[..., 0, :]
    later = summed(pulls[..., ::-1, :])[..., ::-1, :]
    return summed(changes + variances * later @ covs[..., 1, :, :]), last
