"""The PyMC state-space model of an age-period-cohort predictor. Importing this imports PyMC."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayeslong.core.errors import located
from bayeslong.core.types import Floats
from bayeslong.inference.compiled import mapped
from bayeslong.inference.priors import Prior
from bayeslong.inference.sampling import quiet_libraries
from bayeslong.mortality import unwhitening, whitening
from bayeslong.mortality.autoregression import at_rho, log_determinant, precision_terms
from bayeslong.mortality.cells import Cells
from bayeslong.mortality.parameters import cholesky_factor
from bayeslong.mortality.predictor import Predictor
from bayeslong.mortality.priors import BOUNDS
from bayeslong.mortality.start import Start

with quiet_libraries():
    import pymc as pm
    import pytensor.tensor as pt

STANDARD = "standard"
_STATICS = {"alpha": ("age",), "beta": ("age",), "kappa_start": ("factor",)}
_COHORT_PROCESS = "cohort_rho", "cohort_sigma"


def build(cells: Cells, priors: Mapping[str, Prior], around: Start | None = None) -> pm.Model:
    """Build the model; with `around`, in coordinates whitened around that start.

    Both forms have the same posterior for the same named variables. In the plain form they are
    all random variables. In the whitened one the latent ones are functions of a flat vector, and
    their priors and the likelihood are potentials.
    """
    predictor = cells.predictor
    factors = predictor.structure.factors
    coords = {
        "age": predictor.ages,
        "year": predictor.years,
        "step": predictor.years[1:],
        "cohort": predictor.births,
        "factor": range(factors),
        "pair": range(factors * (factors - 1) // 2),
        "cell": range(len(cells.age)),
    }
    with pm.Model(coords=coords) as model:
        partial = _parameter(priors, "correlation", ("pair",)) if factors > 1 else None
        root = cholesky_factor(_parameter(priors, "sigma", ("factor",)), partial, factors, pt)
        process = [_parameter(priors, name, ()) for name in _COHORT_PROCESS if name in priors]
        if around is None:
            effects, kappas = _plain(predictor, priors, root, process)
        else:
            effects, kappas = _whitened(predictor, priors, root, process, around)
        if "gamma" in effects:
            pm.Deterministic("gamma", effects["gamma"], dims="cohort")
        pm.Deterministic("kappa_history", kappas.T, dims=("year", "factor"))
        eta = predictor.eta(effects, kappas, cells.age, cells.year)
        _observe(cells, priors, eta, as_potential=around is not None)
    return model


def _plain(
    predictor: Predictor, priors: Mapping[str, Prior], root: Any, process: list[Any]
) -> tuple[dict[str, Any], Any]:
    """Declare the effects and the factors as random variables."""
    drift = _parameter(priors, "drift", ("factor",))
    steps = pm.MvNormal("steps", drift, chol=root, dims=("step", "factor"))
    options = {"beta": {"default_transform": _Plane(predictor.beta_basis)}}
    effects = {
        name: _parameter(priors, name, dims, **options.get(name, {}))
        for name, dims in _STATICS.items()
        if name in priors
    }
    if process:
        (rho, sigma), basis = process, predictor.gamma_basis
        precision = at_rho(precision_terms(basis), rho) / sigma**2
        coordinates = pm.MvNormal("gamma_coordinates", np.zeros(basis.shape[1]), tau=precision)
        effects["gamma"] = coordinates @ basis.T
    return effects, predictor.kappas(effects, steps.T)


def _whitened(
    predictor: Predictor, priors: Mapping[str, Prior], root: Any, process: list[Any], start: Start
) -> tuple[dict[str, Any], Any]:
    """Derive them from standard coordinates, and declare their densities."""
    size, factors = len(start.estimate.point), predictor.structure.factors
    drift_prior, normal = _prior(priors, "drift", ("factor",)), _as_normal(priors["drift"], factors)
    inputs = [pm.Flat(STANDARD, shape=size + factors * int(normal.any()))]
    if not normal.any():
        inputs.append(_parameter(priors, "drift", ("factor",)))
    inputs.append(root.ravel())
    if process:
        (rho, sigma), terms = process, precision_terms(predictor.gamma_basis)
        inputs.append(pt.stack([1.0, rho, rho**2]) / sigma**2)
        normaliser = log_determinant(terms, rho, pt) / 2 - terms.shape[1] * pt.log(sigma)
        pm.Potential("gamma_normaliser", normaliser)
    table = whitening.tables(predictor, start, normal)
    vector = pt.specify_shape(
        pt.concatenate(inputs), size + factors * (factors + 1) + 3 * bool(process)
    )
    outputs = mapped(unwhitening.forward, unwhitening.backward, table, vector, size + factors + 1)
    pm.Potential("latent_weight", outputs[-1])

    if normal.any():
        _derived("drift", drift_prior, ("factor",), outputs[size : size + factors])
    effects, kappas = predictor.unpack(outputs)
    for name, dims in _STATICS.items():
        if name in priors:
            _derived(name, _prior(priors, name, dims), dims, effects[name])
    return effects, kappas


def _as_normal(prior: Prior, factors: int) -> Floats:
    """Return a drift's prior mean and precision by factor, or zeros if it cannot be whitened.

    Any other prior than the normal one may have bounds, so its drift is left free.
    """
    if prior.distribution != "Normal" or set(prior.parameters) != {"mu", "sigma"}:
        return np.zeros((factors, 2))
    mean, sd = (np.broadcast_to(prior.parameters[key], factors) for key in ("mu", "sigma"))
    return np.column_stack([mean, sd**-2.0])


def _observe(cells: Cells, priors: Mapping[str, Prior], eta: Any, *, as_potential: bool) -> None:
    likelihood = cells.likelihood
    noise = _parameter(priors, likelihood.noise_name, ()) if likelihood.noise_name else 0.0

    def logp(value: Any, eta: Any, noise: Any) -> Any:
        return likelihood.log_density(value, eta, noise, pt)

    def random(eta: Any, noise: Any, rng: np.random.Generator, size: Any) -> Any:
        return likelihood.simulate(rng, np.broadcast_to(eta, size or eta.shape), noise)

    if as_potential:
        # PyMC copies the graphs of variables and of potentials apart, and would run the map twice.
        pm.Potential(likelihood.observed_name, logp(likelihood.observed, eta, noise).sum())
        return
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


def _parameter(
    priors: Mapping[str, Prior], name: str, dims: tuple[str, ...], **options: Any
) -> Any:
    model = pm.modelcontext(None)
    return model.register_rv(_prior(priors, name, dims), name, dims=dims, **options)


def _derived(name: str, prior: Any, dims: tuple[str, ...], value: Any) -> None:
    """Add a variable that is a function of others, and its prior density."""
    pm.Potential(f"{name}_prior", pm.logp(prior, value).sum())
    pm.Deterministic(name, value, dims=dims)


class _Plane(pm.distributions.transforms.Transform):
    """Condition a vector on lying in the plane of an orthonormal basis, through 1 / its length."""

    name = "plane"
    ndim_supp = 1

    def __init__(self, basis: Floats) -> None:
        self._basis = basis

    def forward(self, value: Any, *inputs: Any) -> Any:
        return value @ self._basis

    def backward(self, value: Any, *inputs: Any) -> Any:
        return 1 / len(self._basis) + value @ self._basis.T

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros_like(value[..., 0])
