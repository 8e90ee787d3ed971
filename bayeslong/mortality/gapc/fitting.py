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
from bayeslong.mortality.gapc.cells import Cells, select_cells
from bayeslong.mortality.gapc.fisher_scoring import Estimate
from bayeslong.mortality.gapc.likelihoods import LIKELIHOODS
from bayeslong.mortality.gapc.priors import default_priors
from bayeslong.mortality.gapc.start import Start, find_start
from bayeslong.mortality.gapc.surface import jump_off_gaps
from bayeslong.mortality.gapc.trend import episodes, states
from bayeslong.mortality.grid import AgeYearGrid
from bayeslong.mortality.posterior import Posterior

if TYPE_CHECKING:
    from bayeslong.mortality.gapc.model import AgePeriodCohort


@dataclass(frozen=True, eq=False)
class Fitter:
    """A `model`, with its likelihood resolved, and the `cells` of an `experience` that it fits."""

    model: "AgePeriodCohort"
    experience: Experience
    cells: Cells

    @classmethod
    def of(cls, model: "AgePeriodCohort", experience: Any, population: str = "") -> Self:
        """Choose the cells, and the shocks of a `population` if it is one of several."""
        check_experience(experience)
        if not population:
            shocks.check_owners(model.shocks, ())
        model = model.suited_to(experience)
        family = LIKELIHOODS[str(model.likelihood)]
        cells = select_cells(experience, model.structure, family, LINKS[model.link], model)
        years = cells.predictor.years, cells.informative_years
        own = shocks.regressors(model.shocks, population, *years)
        fitter = cls(model, experience, replace(cells, shocks=own))
        if model.jump_years is not None:
            return fitter.with_jumps(episodes.checked_years(cells, model.jump_years))
        return fitter.with_jumps(episodes.shock_years(fitter.cells))

    def with_jumps(self, years: Iterable[int]) -> Self:
        """Give some years a jump, or have a model without jumps warn of them."""
        return replace(self, cells=replace(self.cells, jump_years=tuple(sorted(set(years)))))

    def build(self, *, whiten: bool) -> Any:
        """Return the `pm.Model`."""
        from bayeslong.mortality.gapc import pymc_model

        around = find_start(self.cells) if whiten else None
        return pymc_model.build(self.cells, self._priors(), around)

    def preview(self) -> Posterior:
        """Return a rough point fit, which always exists."""
        return self._at(find_start(self.cells).estimate)

    def classical(self) -> Posterior:
        """Return the maximum-likelihood fit."""
        held = self.model.cohort_trend == "zero"
        cells, estimate = maximum_likelihood.maximum_likelihood(self.cells, hold_trend=held)
        return replace(self, cells=cells)._at(estimate)

    def bayesian(self, run: Sampling, progress: bool) -> Posterior:
        """Sample the state-space model."""
        from bayeslong.mortality.gapc import pymc_model

        start = find_start(self.cells)
        trace, statistics = sample(
            pymc_model.build(self.cells, self._priors(), start),
            run,
            start=self.initial(start),
            jitter=[pymc_model.STANDARD, "sigma", *self.model.trend_parameters],
            progress=progress,
        )
        values = {str(name): variable.to_numpy() for name, variable in trace.items()}
        values["cov"] = parameters.covariance(values.pop("sigma"), values.get("correlation"))
        states.complete(self.model, values, [values], run.seed)
        return self.posterior(values).judged(statistics)

    def initial(self, start: Start) -> dict[str, Floats]:
        """Return the values from which chains start."""
        noise = self.cells.likelihood.noise_name
        return start.processes | ({noise: np.maximum(start.estimate.noise, 0.005)} if noise else {})

    def posterior(
        self, values: Mapping[str, Floats], common: xr.Dataset | None = None, **parts: Any
    ) -> Posterior:
        """Label and assess (chain, draw, ...) values, which add to any `common` draws."""
        cells, band, structure = self.cells, self.experience.band, self.model.structure
        ages, years = cells.predictor.ages, cells.predictor.years
        grid = AgeYearGrid(year=years[-1], ages=(ages[0], ages[-1] + band - 1), band=band)
        grid, notes = structure.checked_grid(grid), [*cells.notes]
        draws = parameters.fitted_draws(structure, values, grid, years)
        if cells.shocks:
            draws = draws.assign_coords(event=list(cells.shocks))
        if "jump" in draws:
            draws = draws.assign_coords(jump_year=list(cells.jump_years))
        if common is not None:
            draws = draws.merge(common, join="exact", compat="equals")
        if self.model.starts_from_data:
            gaps, remarks = jump_off_gaps(cells, draws, grid)
            draws, notes = draws.assign(jump_off_gap=gaps), notes + remarks
        if common is None:
            notes += episodes.remarks(self.model, cells.jump_years)
        residuals, criteria = goodness_of_fit.assess(cells, draws, grid)
        return Posterior(
            self.model,
            draws,
            grid,
            experience=self.experience,
            residuals=xr.DataArray(residuals, {"age": ages, "year": years}, name="residual"),
            criteria=criteria,
            notes=(*notes, *goodness_of_fit.cautions(cells, draws, criteria)),
            **parts,
        )

    def at(self, point: Mapping[str, Floats], estimate: Estimate, common: Any = None) -> Posterior:
        """Return the posterior of one draw that the named parameters of an estimate make."""
        values = {name: value[None, None] for name, value in point.items()}
        problems = tuple(maximum_likelihood.problems(estimate, point))
        return self.posterior(values, common, diagnostics=Diagnostics(problems=problems))

    def _at(self, estimate: Estimate) -> Posterior:
        return self.at(maximum_likelihood.point_parameters(self.cells, estimate), estimate)

    def _priors(self) -> dict[str, Prior]:
        defaults = default_priors(self.cells, self.model)
        check_used(self.model.priors, defaults)
        return defaults | self.model.priors


def check_used(given: Mapping[str, Prior], used: Mapping[str, Prior]) -> None:
    """Refuse a prior for a parameter that a fit does not have."""
    if unused := sorted(set(given) - {name.rpartition(".")[2] for name in used}):
        raise InputError(f"there is a prior for {unused[0]}, which this fit lacks")
