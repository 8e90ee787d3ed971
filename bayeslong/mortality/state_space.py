"""The PyMC state-space model of an age-period-cohort predictor. Importing this imports PyMC."""

from collections.abc import Mapping, Sequence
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
from bayeslong.mortality.priors import BOUNDS
from bayeslong.mortality.start import Start
from bayeslong.mortality.whitening import Layout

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
        "event": range(len(cells.shocks)),
        "pair": range(factors * (factors - 1) // 2),
        "cell": range(len(cells.age)),
    }
    with pm.Model(coords=coords) as model:
        partial = parameter(priors, "correlation", ("pair",)) if factors > 1 else None
        root = cholesky_factor(parameter(priors, "sigma", ("factor",)), partial, factors, pt)
        process = [parameter(priors, name, ()) for name in _COHORT_PROCESS if name in priors]
        if around is None:
            effects, kappas = _plain(cells, priors, root, process)
        else:
            effects, kappas = _whitened(cells, priors, root, process, around)
        if "gamma" in effects:
            pm.Deterministic("gamma", effects["gamma"], dims="cohort")
        pm.Deterministic("kappa_history", kappas.T, dims=("year", "factor"))
        eta = predictor.eta(effects, kappas, cells.age, cells.year)
        observe(cells, priors, eta, as_potential=around is not None)
    return model


def _plain(
    cells: Cells, priors: Mapping[str, Prior], root: Any, process: list[Any]
) -> tuple[dict[str, Any], Any]:
    """Declare the effects and the factors as random variables."""
    predictor, mean = cells.predictor, parameter(priors, "drift", ("factor",))
    if cells.shocks:
        sizes = parameter(priors, "shock", ("event",))
        mean = mean + pt.tensordot(sizes, Layout.of(cells).shocks, axes=[[0], [1]]).T
    steps = pm.MvNormal("steps", mean, chol=root, dims=("step", "factor"))
    options = {"beta": {"default_transform": _Plane(predictor.beta_basis)}}
    effects = {
        name: parameter(priors, name, dims, **options.get(name, {}))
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
    cells: Cells, priors: Mapping[str, Prior], root: Any, process: list[Any], start: Start
) -> tuple[dict[str, Any], Any]:
    """Derive them from standard coordinates, and declare their densities."""
    layout, weights = Layout.of(cells), []
    if process:
        (rho, sigma), terms = process, layout.terms
        weights.append(pt.stack([1.0, rho, rho**2]) / sigma**2)
        normaliser = log_determinant(terms, rho, pt) / 2 - terms.shape[1] * pt.log(sigma)
        pm.Potential("gamma_normaliser", normaliser)
    effects, kappas = cells.predictor.unpack(latent_point(layout, start, priors, root, weights))
    declare_statics(priors, effects)
    return effects, kappas


def latent_point(
    layout: Layout,
    start: Start,
    priors: Mapping[str, Prior],
    root: Any,
    weights: list[Any],
    walkers: Sequence[str] = ("",),
) -> Any:
    """Declare the standard coordinates, drifts and shocks, and return the point that they give.

    `walkers` are the prefixes of the populations that have a random walk, and `weights` those of
    the layout's terms.
    """
    size, factors = len(start.estimate.point), len(layout.steps)
    drifts = {f"{prefix}drift": (f"{prefix}factor",) for prefix in walkers}
    laws = {name: _prior(priors, name, dims) for name, dims in drifts.items()}
    normal = np.vstack([_as_normal(priors[name], factors // len(walkers)) for name in drifts])
    inputs = [pm.Flat(STANDARD, shape=size + factors * int(normal.any()))]
    if not normal.any():
        inputs += [parameter(priors, name, dims) for name, dims in drifts.items()]
    inputs.append(root.ravel())
    inputs += [
        parameter(priors, f"{p}shock", (f"{p}event",)) for p in walkers if f"{p}shock" in priors
    ]
    length = size + factors * (factors + 1) + layout.shocks.shape[1] + 3 * len(weights)
    vector = pt.specify_shape(pt.concatenate([*inputs, *weights]), length)
    table = whitening.tables(layout, start, normal)
    outputs = mapped(unwhitening.forward, unwhitening.backward, table, vector, size + factors + 1)
    pm.Potential("latent_weight", outputs[-1])
    for i, (name, dims) in enumerate(drifts.items() if normal.any() else ()):
        first, last = (size + factors * j // len(walkers) for j in (i, i + 1))
        _derived(name, laws[name], dims, outputs[first:last])
    return outputs


def declare_statics(
    priors: Mapping[str, Prior], effects: Mapping[str, Any], prefix: str = ""
) -> None:
    """Name the static effects of a point, and add their prior densities."""
    for name, (dim,) in _STATICS.items():
        if prefix + name in priors:
            dims = (prefix + dim,)
            _derived(prefix + name, _prior(priors, prefix + name, dims), dims, effects[name])


def _as_normal(prior: Prior, factors: int) -> Floats:
    """Return a drift's prior mean and precision by factor, or zeros if it cannot be whitened.

    Any other prior than the normal one may have bounds, so its drift is left free.
    """
    if prior.distribution != "Normal" or set(prior.parameters) != {"mu", "sigma"}:
        return np.zeros((factors, 2))
    mean, sd = (np.broadcast_to(prior.parameters[key], factors) for key in ("mu", "sigma"))
    return np.column_stack([mean, sd**-2.0])


def observe(
    cells: Cells, priors: Mapping[str, Prior], eta: Any, prefix: str = "", *, as_potential: bool
) -> None:
    """Add the likelihood of some cells, and its own parameter."""
    likelihood = cells.likelihood
    noise = parameter(priors, prefix + likelihood.noise_name, ()) if likelihood.noise_name else 0.0

    def logp(value: Any, eta: Any, noise: Any) -> Any:
        return likelihood.log_density(value, eta, noise, pt)

    def random(eta: Any, noise: Any, rng: np.random.Generator, size: Any) -> Any:
        return likelihood.simulate(rng, np.broadcast_to(eta, size or eta.shape), noise)

    if as_potential:
        # PyMC copies the graphs of variables and of potentials apart, and would run the map twice.
        pm.Potential(prefix + likelihood.observed_name, logp(likelihood.observed, eta, noise).sum())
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
            tuple(len(coords[dim]) for dim in dims),
            BOUNDS.get(name.rpartition(".")[2], (-np.inf, np.inf)),
        )


def parameter(priors: Mapping[str, Prior], name: str, dims: tuple[str, ...], **options: Any) -> Any:
    """Declare a random variable that has one of the priors."""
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
