"""The PyMC state-space model of an age-period predictor. Importing this module imports PyMC."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayeslong.core.errors import located
from bayeslong.inference.priors import Prior
from bayeslong.inference.sampling import quiet_libraries
from bayeslong.mortality.cells import Cells
from bayeslong.mortality.parameters import cholesky_rows
from bayeslong.mortality.priors import BOUNDS
from bayeslong.mortality.scoring import Estimate
from bayeslong.mortality.whitening import Whitening

with quiet_libraries():
    import pymc as pm
    import pytensor.tensor as pt

STANDARD = "standard"


def build(cells: Cells, priors: Mapping[str, Prior], around: Estimate | None = None) -> pm.Model:
    """Build the model; with `around`, in coordinates whitened around that estimate.

    Both forms have the same posterior for the same named variables. In the plain form they are
    all random variables. In the whitened one the latent ones are functions of a flat vector, and
    their priors are potentials.
    """
    predictor = cells.predictor
    factors = predictor.structure.factors
    coords = {
        "age": predictor.ages,
        "year": predictor.years,
        "step": predictor.years[1:],
        "factor": range(factors),
        "pair": range(factors * (factors - 1) // 2),
        "cell": range(len(cells.age)),
    }
    with pm.Model(coords=coords) as model:
        whitening = None
        if around is not None:
            size = len(around.point) + factors * _is_normal(priors["drift"])
            whitening = Whitening(cells, around, pm.Flat(STANDARD, shape=size), pt)
        steps = _random_walk(priors, factors, len(predictor.years) - 1, whitening)
        values = predictor.statics(whitening.statics()) if whitening else {}
        statics = {
            name: _declare(name, _prior(priors, name, dims), dims, values.get(name))
            for name, dims in [
                ("alpha", ("age",)),
                ("beta", ("age",)),
                ("kappa_start", ("factor",)),
            ]
            if name in priors
        }
        if whitening:
            pm.Potential("jacobian", whitening.log_jacobian)
        kappas = predictor.kappas(statics, steps)
        pm.Deterministic("kappa_history", pt.stack(kappas, axis=1), dims=("year", "factor"))
        _observe(cells, priors, predictor.surface(statics, kappas))
    return model


def _random_walk(
    priors: Mapping[str, Prior], factors: int, count: int, whitening: Whitening | None
) -> list[Any]:
    """Declare each factor's steps as normal, given those of the factors before it."""
    drift_prior = _prior(priors, "drift", ("factor",))
    normal = _moments(priors["drift"], factors) if whitening and _is_normal(priors["drift"]) else []
    drift = [] if normal else _declare("drift", drift_prior, ("factor",), None)
    sigma = _parameter(priors, "sigma", ("factor",))
    partial = _parameter(priors, "correlation", ("pair",)) if factors > 1 else None
    steps: list[Any] = []
    innovations: list[Any] = []
    for k, (*row, sd) in enumerate(cholesky_rows([sigma[k] for k in range(factors)], partial)):
        offset = sum(weight * z for weight, z in zip(row, innovations, strict=True))
        if whitening and normal:
            drift.append(whitening.drift(offset, sd, normal[k]))
        mean = drift[k] + offset
        value = whitening.steps(mean, sd) if whitening else None
        steps.append(
            _declare(f"steps_{k}", pm.Normal.dist(mean, sd, shape=count), ("step",), value)
        )
        innovations.append((steps[k] - mean) / sd)
    if normal:
        _declare("drift", drift_prior, ("factor",), pt.stack(drift))
    return steps


def _is_normal(prior: Prior) -> bool:
    """Tell whether a drift can be whitened. Another prior may have bounds, so it is left free."""
    return prior.distribution == "Normal" and set(prior.parameters) == {"mu", "sigma"}


def _moments(prior: Prior, factors: int) -> list[tuple[float, float]]:
    means, sds = (np.broadcast_to(prior.parameters[key], factors) for key in ("mu", "sigma"))
    return list(zip(means, sds, strict=True))


def _observe(cells: Cells, priors: Mapping[str, Prior], surface: Any) -> None:
    likelihood = cells.likelihood
    eta = surface.ravel()[cells.age * len(cells.predictor.years) + cells.year]
    noise = _parameter(priors, likelihood.noise_name, ()) if likelihood.noise_name else 0.0

    def logp(value: Any, eta: Any, noise: Any) -> Any:
        return likelihood.log_density(value, eta, noise, pt)

    def random(eta: Any, noise: Any, rng: np.random.Generator, size: Any) -> Any:
        return likelihood.simulate(rng, np.broadcast_to(eta, size or eta.shape), noise)

    pm.CustomDist(
        likelihood.observed_name,
        eta,
        noise,
        logp=logp,
        random=random,
        observed=likelihood.observed,
        dims="cell",
    )


def _prior(priors: Mapping[str, Prior], name: str, dims: tuple[str, ...]) -> Any:
    coords = pm.modelcontext(None).coords
    with located(f"the prior of {name}"):
        return priors[name].variable(
            tuple(len(coords[dim]) for dim in dims), BOUNDS.get(name, (-np.inf, np.inf))
        )


def _parameter(priors: Mapping[str, Prior], name: str, dims: tuple[str, ...]) -> Any:
    return _declare(name, _prior(priors, name, dims), dims, None)


def _declare(name: str, distribution: Any, dims: tuple[str, ...], value: Any) -> Any:
    """Add a random variable to the model or, if its value is given, the density of that value."""
    if value is not None:
        pm.Potential(f"{name}_prior", pm.logp(distribution, value).sum())
        return pm.Deterministic(name, value, dims=dims)
    options = {"default_transform": _SumToOne()} if name == "beta" else {}
    return pm.modelcontext(None).register_rv(distribution, name, dims=dims, **options)


class _SumToOne(pm.distributions.transforms.Transform):
    """Condition a vector on its sum being 1, by making its last entry the remainder."""

    name = "sum_to_one"
    ndim_supp = 1

    def forward(self, value: Any, *inputs: Any) -> Any:
        return value[..., :-1]

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.concatenate([value, 1 - value.sum(axis=-1, keepdims=True)], axis=-1)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros_like(value[..., 0])
