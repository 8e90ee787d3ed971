"""The fits of a model to several populations at once.

In a coherent (Li-Lee) model the first population is the reference. Each later one adds to the
reference's predictor a term of its own with an AR(1) period index, called its departure.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr

from bayeslong.core.errors import InputError, error_context, format_ranges
from bayeslong.core.types import Floats
from bayeslong.data.experience import Experience
from bayeslong.inference.diagnostics import Diagnostics
from bayeslong.inference.observations import join_populations
from bayeslong.inference.priors import Prior
from bayeslong.inference.sampling import Sampling, sample
from bayeslong.mortality.base import SEVERAL_POPULATIONS_UNSUPPORTED, check_experience
from bayeslong.mortality.exclusions import FEWEST_YEARS
from bayeslong.mortality.gapc import autoregression, maximum_likelihood, parameters, shocks
from bayeslong.mortality.gapc.fisher_scoring import ScoringResult
from bayeslong.mortality.gapc.fitting import Fitter, check_priors_are_used
from bayeslong.mortality.gapc.joint.cells import JointCells
from bayeslong.mortality.gapc.joint.posterior import JointPosterior, as_common_draws
from bayeslong.mortality.gapc.priors import DEPARTURE_SD, default_priors
from bayeslong.mortality.gapc.starting_point import StartingPoint
from bayeslong.mortality.gapc.trend import states
from bayeslong.mortality.gapc.trend.options import SHARED_PARAMETERS
from bayeslong.mortality.posterior import Posterior
from bayeslong.mortality.prefixes import check_member_names

if TYPE_CHECKING:
    from bayeslong.mortality.gapc.model import AgePeriodCohort

_DEPARTURE_PRIORS = {
    "alpha": Prior("Normal", mu=0, sigma=DEPARTURE_SD),
    "rho": Prior("Uniform", lower=0, upper=1),
}
# A classical fit is a poor one if a departure's rho is above this.
_MAX_DEPARTURE_RHO = 0.99


@dataclass(frozen=True, eq=False)
class JointFitter:
    """Fits one model to several populations, in either the classical or the Bayesian way.

    Attributes
    ----------
    fitters
        Each population's own fitter, by its name.
    joint_cells
        The cells of all the populations as one likelihood.
    notes
        Which years were left out because another population lacks them.
    """

    fitters: dict[str, Fitter]
    joint_cells: JointCells
    notes: tuple[str, ...]

    @classmethod
    def from_experiences(cls, model: "AgePeriodCohort", data: Any) -> Self:
        """Make the fitter for `data`, which maps each population's name to its experience.

        Cohort effects are refused, as are populations whose years or ages are incompatible.
        """
        check_member_names("population", data if isinstance(data, Mapping) else ())
        for experience in data.values():
            check_experience(experience)
        if model.structure.cohort_effect:
            raise InputError(SEVERAL_POPULATIONS_UNSUPPORTED)
        model = model.with_defaults_for(data)
        first = next(iter(data))
        shocks.check_populations(model.shocks, [first] if model.is_coherent else data)
        fitters = {}
        notes = []
        for name, years in _years_to_fit(data, is_coherent=model.is_coherent).items():
            unused_years = np.setdiff1d(data[name].years, np.arange(years[0], years[1] + 1))
            if unused_years.size:
                notes.append(
                    f"{name}: {format_ranges(unused_years)} is left out, as another population "
                    "lacks it."
                )
            departs = model.is_coherent and name != first
            with error_context(name):
                population_model = model.replace(shocks={}, jump_years=None) if departs else model
                fitter = Fitter.from_experience(
                    population_model, data[name].select(years=years), name
                )
                fitters[name] = replace(fitter, model=model, experience=data[name])
                if departs:
                    _check_ages_within(fitter, fitters[first], first)
        if model.jumps and not model.is_coherent:  # Populations share years of jumps, not sizes.
            jump_years = [year for fitter in fitters.values() for year in fitter.cells.jump_years]
            fitters = {name: fitter.with_jumps(jump_years) for name, fitter in fitters.items()}
        joint_cells = JointCells([fitter.cells for fitter in fitters.values()], model.is_coherent)
        return cls(fitters, joint_cells, tuple(notes))

    def build(self, *, whiten: bool) -> Any:
        """Return the `pm.Model`, in whitened coordinates or in the plain ones."""
        if not whiten:
            return self._pymc_model(None)
        joint_start, _ = self.joint_cells.find_starting_points()
        return self._pymc_model(joint_start)

    def preview(self) -> Posterior:
        """Return the populations' starting points as a rough posterior of one draw.

        It exists even for data whose likelihood has no maximum.
        """
        _, starts = self.joint_cells.find_starting_points()
        return self._posterior_from_estimates([start.estimate for start in starts])

    def fit_classical(self) -> Posterior:
        """Fit each population by maximum likelihood in turn.

        In a coherent model, later populations take the first one's fitted predictor as an offset.
        """
        estimates: list[ScoringResult] = []
        for i, name in enumerate(self.fitters):
            if i == 0:
                cells = self.joint_cells.populations[0]
            else:
                cells = self.joint_cells.with_offsets(estimates[0].point)[i]
            with error_context(name):
                _, estimate = maximum_likelihood.fit_predictor(cells, hold_trend=False)
            estimates.append(estimate)
        return self._posterior_from_estimates(estimates)

    def fit_bayesian(self, run: Sampling, progress: bool) -> Posterior:
        """Sample one state-space model of all the populations."""
        from bayeslong.mortality.gapc.pymc_model import WHITENED_NAME

        joint_start, starts = self.joint_cells.find_starting_points()
        initial = {
            f"{name}.{key}": value
            for (name, fitter), start in zip(self.fitters.items(), starts, strict=True)
            for key, value in fitter.initial_values(start).items()
        }
        model = self._pymc_model(joint_start)
        jittered_suffixes = WHITENED_NAME, ".sigma", *self._model.trend_parameters
        jitter = [
            variable.name
            for variable in model.free_RVs
            if variable.name.endswith(jittered_suffixes)
        ]
        trace, statistics = sample(model, run, start=initial, jitter=jitter, progress=progress)
        return self.posterior_from_trace(trace, run.seed).with_diagnostics(statistics)

    @property
    def labelled_data(self) -> xr.DataArray:
        """The observed variable of the plain PyMC model, by population, age and year."""
        return join_populations({name: x.labelled_data for name, x in self.fitters.items()})

    def posterior_from_trace(self, trace: xr.Dataset, seed: int) -> Posterior:
        """Make a posterior, without diagnostics, from draws of either form of the PyMC model."""
        # Sort the variables by population. Those that all share have no prefix.
        values: dict[str, dict[str, Floats]] = {name: {} for name in ["", *self.fitters]}
        for key, variable in trace.items():
            name, _, parameter_name = str(key).rpartition(".")
            values[name][parameter_name] = variable.to_numpy()
        shared = values.pop("")
        walk_count = self.joint_cells.walk_count
        sigma = [population.pop("sigma") for population in values.values()]
        cov = parameters.covariance(
            np.concatenate(sigma[:walk_count], -1), shared.get("correlation")
        )
        states.add_states(self._model, shared, [*values.values()][:walk_count], seed)
        members: dict[str, Posterior] = {}
        for i, (name, fitter) in enumerate(self.fitters.items()):
            block = slice(i * sigma[i].shape[-1], (i + 1) * sigma[i].shape[-1])
            common = self._common_draws(members)
            values[name]["cov"] = sigma[i][..., None] ** 2 if common else cov[..., block, block]
            members[name] = fitter.posterior(values[name], common)
        return self._join(members, cov)

    @property
    def _model(self) -> "AgePeriodCohort":
        """The model that all the populations share, with any default likelihood filled in."""
        return next(iter(self.fitters.values())).model

    def _pymc_model(self, start: StartingPoint | None) -> Any:
        """Build the `pm.Model`: whitened around any joint starting point, or else plain."""
        from bayeslong.mortality.gapc.joint import pymc_model

        return pymc_model.build(self.joint_cells, list(self.fitters), self._priors(), start)

    def _priors(self) -> dict[str, Prior]:
        """Return the priors, named like `male.drift` unless all the populations share them."""
        user_priors = self._model.priors
        priors: dict[str, Prior] = {}
        for i, (population, fitter) in enumerate(self.fitters.items()):
            defaults = default_priors(fitter.cells, fitter.model)
            defaults.pop("correlation", None)
            chosen = {name: user_priors.get(name, prior) for name, prior in defaults.items()}
            for name in SHARED_PARAMETERS:
                if name in chosen:
                    priors[name] = chosen.pop(name)
            if i >= self.joint_cells.walk_count:  # A departure is AR(1), and has no walk.
                for name in ["drift", *fitter.model.trend_parameters]:
                    chosen.pop(name, None)
                chosen |= _DEPARTURE_PRIORS
                if "rho" in user_priors:
                    chosen["rho"] = user_priors["rho"]
            priors |= {f"{population}.{name}": prior for name, prior in chosen.items()}
        if self.joint_cells.walk_count > 1:
            uniform = Prior("Uniform", lower=-1, upper=1)
            priors["correlation"] = user_priors.get("correlation", uniform)
        check_priors_are_used(user_priors, priors)
        return priors

    def _posterior_from_estimates(self, estimates: list[ScoringResult]) -> Posterior:
        """Fit time series to the estimated period indices, and make a posterior of one draw."""
        walks = self.joint_cells.populations[: self.joint_cells.walk_count]
        is_informative = np.all([cells.is_informative_year for cells in walks], axis=0)
        members: dict[str, Posterior] = {}
        residuals = []
        problems = []
        for (name, fitter), estimate in zip(self.fitters.items(), estimates, strict=True):
            values = maximum_likelihood.point_parameters(fitter.cells, estimate)
            common = self._common_draws(members)
            if common is None:
                residuals.append(
                    maximum_likelihood.scaled_increment_residuals(
                        fitter.cells, values["kappa_history"], is_informative
                    )
                )
            else:
                values = _replace_walk_with_ar1(values, fitter)
                if values["rho"] > _MAX_DEPARTURE_RHO:
                    problems.append(f"{name}: its departure does not fade")
            members[name] = fitter.posterior_from_point(values, estimate, common)
            problems += [f"{name}: {problem}" for problem in members[name].diagnostics.problems]
        cov = np.hstack(residuals).T @ np.hstack(residuals)
        joint = self._join(members, cov[None, None])
        return replace(joint, diagnostics=Diagnostics(problems=tuple(problems)))

    def _common_draws(self, members: Mapping[str, Posterior]) -> Any:
        """Return the first population's draws if the next population is a departure, or else None.

        `members` holds the posteriors that have been made so far, so the next population is the
        first that it lacks. The draws are in the form of `as_common_draws`.
        """
        departs = len(members) >= self.joint_cells.walk_count
        return as_common_draws(next(iter(members.values())).draws) if departs else None

    def _join(self, members: dict[str, Posterior], cov: Floats) -> JointPosterior:
        """Join the populations' posteriors and their notes, given their innovations' `cov`."""
        notes = [f"{name}: {note}" for name, member in members.items() for note in member.notes]
        return JointPosterior.from_covariance(members, cov, notes=(*self.notes, *notes))


def _years_to_fit(
    data: Mapping[str, Experience], *, is_coherent: bool
) -> dict[str, tuple[int, int]]:
    """Return each population's first and last year to fit.

    All end in the last year that they share. They also start together, except that a departure can
    start later than the first population. Refuse populations with too few years in common.
    """
    starts = [experience.years[0] for experience in data.values()]
    last = min(experience.years[-1] for experience in data.values())
    if last + 1 - max(starts) < FEWEST_YEARS:
        coverage = "; ".join(
            f"{name} has {format_ranges(experience.years)}" for name, experience in data.items()
        )
        raise InputError(f"the populations need {FEWEST_YEARS} years in common, but {coverage}")
    earliest = starts[0] if is_coherent else max(starts)
    return {name: (max(start, earliest), last) for name, start in zip(data, starts, strict=True)}


def _check_ages_within(population: Fitter, reference: Fitter, reference_name: str) -> None:
    """Refuse a population with ages outside the reference's, or another width of age band."""
    inside = np.isin(population.cells.predictor.ages, reference.cells.predictor.ages).all()
    if not inside or population.experience.band != reference.experience.band:
        raise InputError(
            f"it departs from the first population, {reference_name}, so it needs ages and bands "
            f"among those of {reference.experience}"
        )


def _replace_walk_with_ar1(values: dict[str, Floats], fitter: Fitter) -> dict[str, Floats]:
    """Return a departure's point parameters, with an AR(1) process in place of the walk's."""
    kappa = values["kappa_history"][:, 0]
    rho, sigma = autoregression.least_squares(
        np.outer(kappa, kappa), fitter.cells.is_informative_year
    )
    process = {"rho": np.array(rho), "kappa_mean": np.zeros(()), "cov": np.array([[sigma**2]])}
    return {name: value for name, value in values.items() if name != "drift"} | process
