"""The PyMC state-space model of an age-period-cohort predictor. Importing this imports PyMC."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from bayeslong.core.types import Floats
from bayeslong.inference.libraries import pm, pt
from bayeslong.inference.priors import Prior
from bayeslong.mortality.gapc import whitening
from bayeslong.mortality.gapc.autoregression import at_rho, log_determinant, precision_terms
from bayeslong.mortality.gapc.cells import Cells
from bayeslong.mortality.gapc.parameters import cholesky_factor
from bayeslong.mortality.gapc.start import Start
from bayeslong.mortality.gapc.trend.pymc_model import Trend
from bayeslong.mortality.gapc.unwhitening import Unwhitened, unwhitened
from bayeslong.mortality.gapc.variables import checked_prior, derived, parameter, side_by_side
from bayeslong.mortality.gapc.whitening import ParameterLayout

STANDARD = "standard"
_STATICS = {"alpha": ("age",), "beta": ("age",), "kappa_start": ("factor",)}
_COHORT_PROCESS = "cohort_rho", "cohort_sigma"


class Walk(NamedTuple):
    """The variables that move the period factors of some `populations`, named by their prefixes.

    `unit` is the Cholesky factor of the correlations.
    """

    populations: Sequence[str]
    sigma: Any
    unit: Any
    trend: Trend | None

    @classmethod
    def declared(
        cls,
        priors: Mapping[str, Prior],
        layout: ParameterLayout,
        populations: Sequence[str] = ("",),
    ) -> Self:
        """Declare them, but for the drifts and the shocks."""
        factors = len(layout.steps)
        partial = parameter(priors, "correlation", ("pair",)) if factors > 1 else None
        sigma = side_by_side(priors, "sigma", "factor", populations)
        unit = cholesky_factor(pt.ones(factors), partial, factors, pt)
        trend = Trend.declared(priors, sigma, populations, layout.jumped)
        return cls(populations, sigma, unit, trend)

    @property
    def root(self) -> Any:
        """The Cholesky factor of `cov`."""
        return self.sigma[:, None] * self.unit

    def drift(self, priors: Mapping[str, Prior]) -> Any:
        """Declare the drifts as random variables."""
        return side_by_side(priors, "drift", "factor", self.populations)

    def shocks(self, priors: Mapping[str, Prior], layout: ParameterLayout) -> Any:
        """Declare the shocks' sizes, and return what they add to the (step, factor) steps."""
        if not (owners := [p for p in self.populations if f"{p}shock" in priors]):
            return pt.as_tensor(layout.shocks.sum(axis=1).T)
        sizes = side_by_side(priors, "shock", "event", owners)
        return pt.tensordot(sizes, layout.shocks, axes=[[0], [1]]).T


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
        walk = Walk.declared(priors, ParameterLayout.of(cells))
        process = [parameter(priors, name, ()) for name in _COHORT_PROCESS if name in priors]
        if around is None:
            effects, kappas = _plain(cells, priors, walk, process)
        else:
            effects, kappas = _whitened(cells, priors, walk, process, around)
        if "gamma" in effects:
            pm.Deterministic("gamma", effects["gamma"], dims="cohort")
        pm.Deterministic("kappa_history", kappas.T, dims=("year", "factor"))
        eta = predictor.eta(effects, kappas, cells.age, cells.year)
        observe(cells, priors, eta, as_potential=around is not None)
    return model


def _plain(
    cells: Cells, priors: Mapping[str, Prior], walk: Walk, process: list[Any]
) -> tuple[dict[str, Any], Any]:
    """Declare the effects and the factors as random variables."""
    predictor, mean = (
        cells.predictor,
        walk.drift(priors) + walk.shocks(priors, ParameterLayout.of(cells)),
    )
    if walk.trend:
        mean = mean + walk.trend.simulated(walk.unit, len(predictor.years) - 1)
    steps = pm.MvNormal("steps", mean, chol=walk.root, dims=("step", "factor"))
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
    cells: Cells, priors: Mapping[str, Prior], walk: Walk, process: list[Any], start: Start
) -> tuple[dict[str, Any], Any]:
    """Derive them from standard coordinates, and declare their densities."""
    layout, weights = ParameterLayout.of(cells), []
    if process:
        (rho, sigma), terms = process, layout.terms
        weights.append(pt.stack([1.0, rho, rho**2]) / sigma**2)
        normaliser = log_determinant(terms, rho, pt) / 2 - terms.shape[1] * pt.log(sigma)
        pm.Potential("gamma_normaliser", normaliser)
    effects, kappas = cells.predictor.unpack(latent_point(layout, start, priors, walk, weights))
    declare_statics(priors, effects)
    return effects, kappas


def latent_point(
    layout: ParameterLayout,
    start: Start,
    priors: Mapping[str, Prior],
    walk: Walk,
    weights: list[Any],
) -> Any:
    """Declare the standard coordinates, drifts and shocks, and return the point that they give.

    The `weights` are those of the layout's terms.
    """
    size, factors, count = len(start.estimate.point), len(layout.steps), layout.shocks.shape[2]
    each, offset = factors // len(walk.populations), walk.shocks(priors, layout)
    of_drifts = [checked_prior(priors, f"{p}drift", (f"{p}factor",)) for p in walk.populations]
    normal = np.vstack([_as_normal(prior, each) for prior in of_drifts])
    normal *= walk.trend is None
    standard = pm.Flat(STANDARD, shape=size + factors * int(normal.any()))
    tables = whitening.tables(layout, start, normal)

    def mapped(drifts: Any, root: Any, offset: Any) -> Unwhitened:
        terms = pt.concatenate(weights) if weights else None
        found = unwhitened(tables, standard[:size], drifts, root, offset, terms)
        pm.Potential("latent_weight", found.weight)
        return found

    if trend := walk.trend:
        # The map takes the steps to be independent, and their true density then replaces that one.
        usual = np.array([np.median(start.estimate.point[own]) for own in layout.steps])
        offset, sd = offset + trend.jump_steps, trend.step_sd
        point = mapped(usual, sd * np.eye(factors), offset).point
        steps = point[layout.static.stop : layout.cohort.start].reshape((factors, count)).T - offset
        assumed = -(((steps - usual) / sd) ** 2).sum() / 2 - count * pt.log(sd).sum()
        pm.Potential("trend", trend.integrated(walk.unit, steps - walk.drift(priors)) - assumed)
        return point
    if not normal.any():
        return mapped(walk.drift(priors), walk.root, offset).point
    point, drifts, _ = mapped(standard[size:], walk.root, offset)
    for i, prefix in enumerate(walk.populations):
        derived(priors, f"{prefix}drift", (f"{prefix}factor",), drifts[i * each : (i + 1) * each])
    return point


def declare_statics(
    priors: Mapping[str, Prior], effects: Mapping[str, Any], prefix: str = ""
) -> None:
    """Name the static effects of a point, and add their prior densities."""
    for name, (dim,) in _STATICS.items():
        if prefix + name in priors:
            derived(priors, prefix + name, (prefix + dim,), effects[name])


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
        pm.Potential(prefix + likelihood.observed_name, likelihood.total_kernel(eta, noise, pt))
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
