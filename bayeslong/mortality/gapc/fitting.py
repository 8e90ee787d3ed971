"""The fits of an age-period-cohort model to one population."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr

from bayeslong.core.errors import InputError
from bayeslong.core.types import Floats
from bayeslong.data.experience import Experience
from bayeslong.dynamics.factor.links import LINKS
from bayeslong.inference.diagnostics import Diagnostics
from bayeslong.inference.priors import Prior
from bayeslong.inference.sampling import Sampling, sample
from bayeslong.mortality.base import check_experience
from bayeslong.mortality.gapc import goodness_of_fit, maximum_likelihood, parameters, shocks
from bayeslong.mortality.gapc.cells import LikelihoodCells, select_cells
from bayeslong.mortality.gapc.drifts import notes_on_drift_prior
from bayeslong.mortality.gapc.fisher_scoring import ScoringResult
from bayeslong.mortality.gapc.jump_off_gap import jump_off_gaps
from bayeslong.mortality.gapc.priors import default_priors
from bayeslong.mortality.gapc.starting_point import StartingPoint, find_starting_point
from bayeslong.mortality.gapc.trend import jump_detection, states
from bayeslong.mortality.grid import AgeYearGrid
from bayeslong.mortality.likelihoods import LIKELIHOODS
from bayeslong.mortality.posterior import Posterior

if TYPE_CHECKING:
    from bayeslong.mortality.gapc.model import AgePeriodCohort

#: Chains start with at least this noise, since the estimate can be at its bound of nearly 0.
MIN_INITIAL_NOISE = 0.005


@dataclass(frozen=True, eq=False)
class Fitter:
    """Fits one model to one population, in either the classical or the Bayesian way.

    Attributes
    ----------
    model
        The model, with the default likelihood for the data filled in if the user chose none.
    experience
        The population's data.
    cells
        The part of those data that enters the likelihood.
    """

    model: "AgePeriodCohort"
    experience: Experience
    cells: LikelihoodCells

    @classmethod
    def from_experience(
        cls, model: "AgePeriodCohort", experience: Any, population: str = ""
    ) -> Self:
        """Choose the cells, the shocks and the jump years of a fit.

        If the experience is one of several, `population` is its name. The shocks listed under that
        name then apply, in addition to the shocks of all populations.
        """
        check_experience(experience)
        if not population:
            shocks.check_populations(model.shocks, ())
        model = model.with_defaults_for(experience)
        family = LIKELIHOODS[str(model.likelihood)]
        cells = select_cells(experience, model.structure, family, LINKS[model.link], model)
        regressors = shocks.build_regressors(
            model.shocks, population, cells.predictor.years, cells.is_informative_year
        )
        fitter = cls(model, experience, replace(cells, shocks=regressors))
        if model.jump_years is not None:
            return fitter.with_jumps(jump_detection.checked_jump_years(cells, model.jump_years))
        return fitter.with_jumps(jump_detection.detect_jump_years(fitter.cells))

    def with_jumps(self, years: Iterable[int]) -> Self:
        """Return a copy of the fitter, with `years` in place of its cells' jump years.

        A model without jumps uses those years only for a note on the posterior.
        """
        return replace(self, cells=replace(self.cells, jump_years=tuple(sorted(set(years)))))

    def build(self, *, whiten: bool) -> Any:
        """Return the `pm.Model`, in whitened coordinates or in the plain ones."""
        from bayeslong.mortality.gapc import pymc_model

        start = find_starting_point(self.cells) if whiten else None
        return pymc_model.build(self.cells, self._priors(), start)

    def preview(self) -> Posterior:
        """Return the sampler's starting point as a rough posterior of one draw.

        It exists even for data whose likelihood has no maximum.
        """
        return self._posterior_from_estimates(find_starting_point(self.cells).estimate)

    def fit_classical(self) -> Posterior:
        """Return the maximum-likelihood fit."""
        hold_trend = self.model.cohort_trend == "zero"
        cells, estimate = maximum_likelihood.fit_predictor(self.cells, hold_trend=hold_trend)
        return replace(self, cells=cells)._posterior_from_estimates(estimate)

    def fit_bayesian(self, run: Sampling, progress: bool) -> Posterior:
        """Sample the state-space model, and return the posterior with its diagnostics."""
        from bayeslong.mortality.gapc import pymc_model

        start = find_starting_point(self.cells)
        trace, statistics = sample(
            pymc_model.build(self.cells, self._priors(), start),
            run,
            start=self.initial_values(start),
            jitter=[pymc_model.WHITENED_NAME, "sigma", *self.model.trend_parameters],
            progress=progress,
        )
        return self.posterior_from_trace(trace, run.seed).with_diagnostics(statistics)

    def posterior_from_trace(self, trace: xr.Dataset, seed: int) -> Posterior:
        """Make a posterior, without diagnostics, from draws of either form of the PyMC model."""
        values = {str(name): variable.to_numpy() for name, variable in trace.items()}
        values["cov"] = parameters.covariance(values.pop("sigma"), values.get("correlation"))
        states.add_states(self.model, values, [values], seed)
        return self.posterior(values)

    @property
    def labelled_data(self) -> xr.DataArray:
        """The observed variable of the plain PyMC model, with each cell's age and year."""
        return self.cells.labelled_data

    def initial_values(self, start: StartingPoint) -> dict[str, Floats]:
        """Return the values from which chains start, by the name of the variable."""
        values = dict(start.process_parameters)
        if noise_name := self.cells.likelihood.noise_name:
            values[noise_name] = np.maximum(start.estimate.noise, MIN_INITIAL_NOISE)
        return values

    def posterior(
        self, values: Mapping[str, Floats], common: xr.Dataset | None = None, **fields: Any
    ) -> Posterior:
        """Make a posterior from a fit's arrays, with its residuals, criteria and notes.

        Parameters
        ----------
        values
            The parameters by name, each by (chain, draw, ...).
        common
            The first population's draws, if this population is a departure from the first (Li-Lee).
        **fields
            Further fields of the `Posterior`.
        """
        cells = self.cells
        band = self.experience.band
        structure = self.model.structure
        ages, years = cells.predictor.ages, cells.predictor.years
        grid = AgeYearGrid(year=years[-1], ages=(ages[0], ages[-1] + band - 1), band=band)
        grid = structure.checked_grid(grid)
        notes = [*cells.notes]
        draws = parameters.dataset_from_fit(structure, values, grid, years)
        if cells.shocks:
            draws = draws.assign_coords(event=list(cells.shocks))
        if "jump" in draws:
            draws = draws.assign_coords(jump_year=list(cells.jump_years))
        if common is not None:
            draws = draws.merge(common, join="exact", compat="equals")
        if self.model.starts_from_data:
            gaps, gap_notes = jump_off_gaps(cells, draws, grid)
            draws = draws.assign(jump_off_gap=gaps)
            notes += gap_notes
        if common is None:
            notes += jump_detection.jump_notes(self.model, cells.jump_years)
        if self.model.is_sampled:
            notes += notes_on_drift_prior(structure, draws, grid, self.model.priors)
        residuals, criteria = goodness_of_fit.residuals_and_criteria(cells, draws, grid)
        return Posterior(
            self.model,
            draws,
            grid,
            experience=self.experience,
            residuals=xr.DataArray(residuals, {"age": ages, "year": years}, name="residual"),
            criteria=criteria,
            notes=(*notes, *goodness_of_fit.misfit_notes(cells, draws, criteria)),
            **fields,
        )

    def posterior_from_point(
        self, point_values: Mapping[str, Floats], estimate: ScoringResult, common: Any = None
    ) -> Posterior:
        """Make a posterior of one draw from the named parameters of a point fit.

        `estimate` tells whether the fit converged, and `common` is as in `posterior`.
        """
        values = {name: value[None, None] for name, value in point_values.items()}
        problems = tuple(maximum_likelihood.poor_fit_reasons(estimate, point_values))
        return self.posterior(values, common, diagnostics=Diagnostics(problems=problems))

    def _posterior_from_estimates(self, estimate: ScoringResult) -> Posterior:
        """Fit the time series to a result of Fisher scoring, and make a posterior of one draw."""
        return self.posterior_from_point(
            maximum_likelihood.point_parameters(self.cells, estimate), estimate
        )

    def _priors(self) -> dict[str, Prior]:
        """Return the default priors overridden by the user's, refusing any that the fit lacks."""
        defaults = default_priors(self.cells, self.model)
        check_priors_are_used(self.model.priors, defaults)
        return defaults | self.model.priors


def check_priors_are_used(given: Mapping[str, Prior], used: Mapping[str, Prior]) -> None:
    """Refuse a prior for a parameter that a fit does not have."""
    if unused := sorted(set(given) - {name.rpartition(".")[2] for name in used}):
        raise InputError(f"there is a prior for {unused[0]}, which this fit lacks")
