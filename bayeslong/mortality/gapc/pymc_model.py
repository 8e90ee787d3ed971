"""The PyMC state-space model of an age-period-cohort predictor. Importing this imports PyMC."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from bayeslong.core.types import Floats
from bayeslong.inference.libraries import pm, pt
from bayeslong.inference.observations import CELL
from bayeslong.inference.priors import Prior
from bayeslong.mortality.gapc import whitening
from bayeslong.mortality.gapc.autoregression import (
    log_determinant,
    precision_terms,
    scaled_precision,
)
from bayeslong.mortality.gapc.cells import LikelihoodCells
from bayeslong.mortality.gapc.parameters import cholesky_factor
from bayeslong.mortality.gapc.predictor import Predictor
from bayeslong.mortality.gapc.starting_point import StartingPoint
from bayeslong.mortality.gapc.trend.pymc_model import TrendVariables
from bayeslong.mortality.gapc.unwhitening import UnwhitenedPoint, unwhiten
from bayeslong.mortality.gapc.variables import (
    checked_prior,
    declare_derived,
    declare_parameter,
    declare_per_population,
)
from bayeslong.mortality.gapc.whitening import ParameterLayout
from bayeslong.mortality.likelihoods import Likelihood

#: The name of the flat vector of whitened coordinates.
WHITENED_NAME = "standard"
_STATIC_DIMS = {"alpha": ("age",), "beta": ("age",), "kappa_start": ("factor",)}
_COHORT_PROCESS = "cohort_rho", "cohort_sigma"


class WalkVariables(NamedTuple):
    """The PyMC variables of the random walk of the period factors.

    Attributes
    ----------
    prefixes
        The prefix of each population's variables, such as "male.". A single population has "".
    sigma : (factor,)
        The sd of each factor's innovations, with the populations' factors end to end.
    correlation_root : (factor, factor)
        The Cholesky factor of the innovations' correlations.
    trend
        The variables of a changing drift, transitory noise and jumps, if the model has any.
    """

    prefixes: Sequence[str]
    sigma: Any
    correlation_root: Any
    trend: TrendVariables | None

    @classmethod
    def declare(
        cls,
        priors: Mapping[str, Prior],
        layout: ParameterLayout,
        prefixes: Sequence[str] = ("",),
    ) -> Self:
        """Declare the walk's variables, other than its drifts and its shocks."""
        factors = len(layout.steps)
        partial_correlations = (
            declare_parameter(priors, "correlation", ("pair",)) if factors > 1 else None
        )
        sigma = declare_per_population(priors, "sigma", "factor", prefixes)
        correlation_root = cholesky_factor(pt.ones(factors), partial_correlations, factors, pt)
        trend = TrendVariables.declare(priors, sigma, prefixes, layout.jump_positions)
        return cls(prefixes, sigma, correlation_root, trend)

    @property
    def cov_root(self) -> Any:
        """The Cholesky factor of `cov`."""
        return self.sigma[:, None] * self.correlation_root

    def declare_drift(self, priors: Mapping[str, Prior]) -> Any:
        """Declare each population's drift as a random variable, and return them by factor."""
        return declare_per_population(priors, "drift", "factor", self.prefixes)

    def declare_shocks(self, priors: Mapping[str, Prior], layout: ParameterLayout) -> Any:
        """Declare the shocks' sizes, and return what they add to the steps by (step, factor)."""
        with_shocks = [prefix for prefix in self.prefixes if f"{prefix}shock" in priors]
        if not with_shocks:  # The sum over no events is zero, in the right shape.
            return pt.as_tensor(layout.shocks.sum(axis=1).T)
        sizes = declare_per_population(priors, "shock", "event", with_shocks)
        return pt.tensordot(sizes, layout.shocks, axes=[[0], [1]]).T

    def declare_steps(self, priors: Mapping[str, Prior], layout: ParameterLayout) -> Any:
        """Declare the walk's (step, factor) steps as a random variable, for the plain model."""
        mean = self.declare_drift(priors) + self.declare_shocks(priors, layout)
        if self.trend:
            mean = mean + self.trend.declare_innovations(self.correlation_root)
        return pm.MvNormal("steps", mean, chol=self.cov_root, dims=("step", "factor"))


def build(
    cells: LikelihoodCells, priors: Mapping[str, Prior], start: StartingPoint | None = None
) -> pm.Model:
    """Build one population's model: whitened around a `start` if one is given, or else plain.

    Both forms have the same posterior for the same named variables. In the plain form the latent
    effects and steps are random variables. In the whitened form they are functions of one vector
    with a flat prior, and their priors and the likelihood are potentials.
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
        CELL: range(len(cells.age)),
    }
    with pm.Model(coords=coords) as model:
        walk = WalkVariables.declare(priors, ParameterLayout.from_cells(cells))
        cohort_process = [
            declare_parameter(priors, name, ()) for name in _COHORT_PROCESS if name in priors
        ]
        if start is None:
            effects, factor_paths = _declare_plain(cells, priors, walk, cohort_process)
        else:
            effects, factor_paths = _declare_whitened(cells, priors, walk, cohort_process, start)
        if "gamma" in effects:
            pm.Deterministic("gamma", effects["gamma"], dims="cohort")
        pm.Deterministic("kappa_history", factor_paths.T, dims=("year", "factor"))
        eta = predictor.eta(effects, factor_paths, cells.age, cells.year)
        noise = declare_noise(cells, priors)
        if start is None:
            declare_observed(cells.likelihood, eta, noise)
        else:
            declare_likelihood_potential(cells.likelihood, eta, noise)
    return model


def _declare_plain(
    cells: LikelihoodCells,
    priors: Mapping[str, Prior],
    walk: WalkVariables,
    cohort_process: list[Any],
) -> tuple[dict[str, Any], Any]:
    """Declare the effects and the factors as random variables.

    `cohort_process` holds rho and sigma of any cohort effect. Return the effects and the factors'
    paths, as `Predictor.unpack` does.
    """
    predictor = cells.predictor
    steps = walk.declare_steps(priors, ParameterLayout.from_cells(cells))
    effects = declare_plain_statics(priors, predictor)
    if cohort_process:
        rho, sigma = cohort_process
        basis = predictor.gamma_basis
        precision = scaled_precision(precision_terms(basis), rho) / sigma**2
        coordinates = pm.MvNormal("gamma_coordinates", np.zeros(basis.shape[1]), tau=precision)
        effects["gamma"] = coordinates @ basis.T
    return effects, predictor.factor_paths(effects, steps.T)


def declare_plain_statics(
    priors: Mapping[str, Prior], predictor: Predictor, prefix: str = ""
) -> dict[str, Any]:
    """Declare `alpha`, `beta` or `kappa_start` for the plain model, and return them by name."""
    effects = {}
    for name, (dim,) in _STATIC_DIMS.items():
        if prefix + name not in priors:
            continue
        if name == "beta":
            effects[name] = _declare_beta(priors, predictor.beta_basis, prefix)
        else:
            effects[name] = declare_parameter(priors, prefix + name, (prefix + dim,))
    return effects


def _declare_beta(priors: Mapping[str, Prior], basis: Floats, prefix: str) -> Any:
    """Declare `beta` with its prior conditioned on its constraints, so that it sums to 1.

    The free variable holds its deviations from the mean, in an orthonormal (age, coordinate)
    `basis`. Under a normal prior those are normal too. Any other prior enters as a potential, and
    then PyMC cannot draw from it.
    """
    name, dims = f"{prefix}beta", (f"{prefix}age",)
    age_count, size = basis.shape
    mean, precision = _normal_mean_and_precision(checked_prior(priors, name, dims), age_count).T
    if not precision.any():
        beta = 1 / age_count + pm.Flat(f"{name}_coordinates", shape=size) @ basis.T
        declare_derived(priors, name, dims, beta)
        return beta
    cov = np.linalg.inv(basis.T * precision @ basis)
    centre = cov @ basis.T @ (precision * (mean - 1 / age_count))
    coordinates = pm.MvNormal(f"{name}_coordinates", centre, chol=np.linalg.cholesky(cov))
    return pm.Deterministic(name, 1 / age_count + coordinates @ basis.T, dims=dims)


def _declare_whitened(
    cells: LikelihoodCells,
    priors: Mapping[str, Prior],
    walk: WalkVariables,
    cohort_process: list[Any],
    start: StartingPoint,
) -> tuple[dict[str, Any], Any]:
    """Derive the effects and the factors from whitened coordinates, and declare their densities.

    `cohort_process` holds rho and sigma of any cohort effect. Return the effects and the factors'
    paths, as `Predictor.unpack` does.
    """
    layout = ParameterLayout.from_cells(cells)
    ar_weights = []
    if cohort_process:
        rho, sigma = cohort_process
        terms = layout.ar_terms
        ar_weights.append(pt.stack([1.0, rho, rho**2]) / sigma**2)
        normaliser = log_determinant(terms, rho, pt) / 2 - terms.shape[1] * pt.log(sigma)
        pm.Potential("gamma_normaliser", normaliser)
    point = declare_latent_point(layout, start, priors, walk, ar_weights)
    effects, factor_paths = cells.predictor.unpack(point)
    declare_statics(priors, effects)
    return effects, factor_paths


def declare_latent_point(
    layout: ParameterLayout,
    start: StartingPoint,
    priors: Mapping[str, Prior],
    walk: WalkVariables,
    ar_weights: list[Any],
) -> Any:
    """Declare the whitened coordinates, the drifts and the shocks, and return the point they give.

    `ar_weights` holds (1, rho, rho^2) / sigma^2 for each AR(1) process, to weigh `layout.ar_terms`.
    The densities of the steps and of those processes are added as potentials, but the processes'
    normalising constants and the priors of the static block are left to the caller.
    """
    point_size = len(start.estimate.point)
    factors = len(layout.steps)
    step_count = layout.shocks.shape[2]
    factors_per_population = factors // len(walk.prefixes)
    offsets = walk.declare_shocks(priors, layout)

    drift_priors = [
        checked_prior(priors, f"{prefix}drift", (f"{prefix}factor",)) for prefix in walk.prefixes
    ]
    normal_priors = np.vstack(
        [_normal_mean_and_precision(prior, factors_per_population) for prior in drift_priors]
    )
    if walk.trend is not None:  # The map whitens a drift only in a plain random walk.
        normal_priors = np.zeros_like(normal_priors)
    whitens_drift = normal_priors.any()
    standard = pm.Flat(WHITENED_NAME, shape=point_size + factors if whitens_drift else point_size)
    tables = whitening.whitening_tables(layout, start, normal_priors)

    def apply_map(drifts: Any, cov_root: Any, offsets: Any) -> UnwhitenedPoint:
        """Unwhiten the coordinates, and add the map's log weight as a potential."""
        weights = pt.concatenate(ar_weights) if ar_weights else None
        result = unwhiten(tables, standard[:point_size], drifts, cov_root, offsets, weights)
        pm.Potential("latent_weight", result.log_weight)
        return result

    if trend := walk.trend:
        # The map assumes independent steps. A potential swaps that density for their true one.
        median_steps = np.array([np.median(start.estimate.point[block]) for block in layout.steps])
        offsets = offsets + trend.jump_steps
        sd = trend.step_sd
        point = apply_map(median_steps, sd * np.eye(factors), offsets).point
        step_coordinates = point[layout.static.stop : layout.cohort.start]
        steps = step_coordinates.reshape((factors, step_count)).T - offsets
        assumed_logp = (
            -(((steps - median_steps) / sd) ** 2).sum() / 2 - step_count * pt.log(sd).sum()
        )
        demeaned_steps = steps - walk.declare_drift(priors)
        true_logp = trend.marginal_log_density(walk.correlation_root, demeaned_steps)
        pm.Potential("trend", true_logp - assumed_logp)
        return point
    if not whitens_drift:
        return apply_map(walk.declare_drift(priors), walk.cov_root, offsets).point
    point, drifts, _ = apply_map(standard[point_size:], walk.cov_root, offsets)
    for i, prefix in enumerate(walk.prefixes):
        block = slice(i * factors_per_population, (i + 1) * factors_per_population)
        declare_derived(priors, f"{prefix}drift", (f"{prefix}factor",), drifts[block])
    return point


def declare_statics(
    priors: Mapping[str, Prior], effects: Mapping[str, Any], prefix: str = ""
) -> None:
    """Name a point's `alpha`, `beta` or `kappa_start` in the model, and add their priors."""
    for name, (dim,) in _STATIC_DIMS.items():
        if prefix + name in priors:
            declare_derived(priors, prefix + name, (prefix + dim,), effects[name])


def _normal_mean_and_precision(prior: Prior, size: int) -> Floats:
    """Return a vector's prior mean and precision by (entry, 2), or zeros if it is not normal.

    A normal prior counts only if it is given by `mu` and `sigma`. A prior that is not normal may
    have bounds, so a drift with such a prior is not whitened.
    """
    if prior.distribution != "Normal" or set(prior.parameters) != {"mu", "sigma"}:
        return np.zeros((size, 2))
    mean, sd = (np.broadcast_to(prior.parameters[key], size) for key in ("mu", "sigma"))
    return np.column_stack([mean, sd**-2.0])


def declare_noise(cells: LikelihoodCells, priors: Mapping[str, Prior], prefix: str = "") -> Any:
    """Declare the noise parameter of some cells' likelihood. Return it, or 0 if there is none."""
    noise_name = cells.likelihood.noise_name
    return declare_parameter(priors, prefix + noise_name, ()) if noise_name else 0.0


def declare_likelihood_potential(
    likelihood: Likelihood, eta: Any, noise: Any, prefix: str = ""
) -> None:
    """Add a likelihood as a potential that omits constant terms, which is quick to sample."""
    pm.Potential(prefix + likelihood.reported_name, likelihood.total_kernel(eta, noise, pt))


def declare_jointly_observed(
    likelihoods: Sequence[Likelihood], etas: Sequence[Any], noises: Sequence[Any]
) -> None:
    """Add several populations' likelihoods as one observed variable, their cells end to end."""
    by_cell = [noise * np.ones(len(x.rate)) for x, noise in zip(likelihoods, noises, strict=True)]
    joined = type(likelihoods[0]).concatenate(likelihoods)
    declare_observed(joined, pt.concatenate(etas), pt.concatenate(by_cell))


def declare_observed(likelihood: Likelihood, eta: Any, noise: Any) -> None:
    """Add a likelihood as an observed variable, from which predictive draws can be made."""

    def logp(value: Any, eta: Any, noise: Any) -> Any:
        return likelihood.reported_log_density(value, eta, noise, pt)

    def random(eta: Any, noise: Any, rng: np.random.Generator, size: Any) -> Any:
        shape = eta.shape if size is None else size
        return likelihood.replicate(rng, np.broadcast_to(eta, shape), noise)

    pm.CustomDist(
        likelihood.reported_name,
        eta,
        noise,
        logp=logp,
        random=random,
        observed=likelihood.reported,
        dims=CELL,
    )
