"""The model `multi_cohort`."""

from collections.abc import Collection, Iterator
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
import xarray as xr
from pydantic import Field

from bayeslong.core.errors import check_names
from bayeslong.core.spec import Whole, taken
from bayeslong.core.types import Floats
from bayeslong.data.experience import Experience
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import Index
from bayeslong.dynamics.multi_cohort import COMMON, GaussianCohorts
from bayeslong.inference.linear import StateSpace, Values
from bayeslong.inference.priors import PriorInUse, in_use
from bayeslong.inference.sampling import Sampling
from bayeslong.mortality.base import Charts, Model, check_experience
from bayeslong.mortality.closure import beyond_the_fit
from bayeslong.mortality.grid import AgeYearGrid, Place
from bayeslong.mortality.lexis import Lexis
from bayeslong.mortality.multi_cohort import parameters
from bayeslong.mortality.multi_cohort.panel import Panel, group_of, slopes, unknowns
from bayeslong.mortality.own_draws import labelled_by_sample
from bayeslong.mortality.posterior import Posterior
from bayeslong.mortality.settings import ProjectionSettings

_YOUNGEST = 40
_CLOSURE_AGE = 100


class MultiCohort(Model):
    """Two common Gaussian factors, and one for each group of cohorts (Xu, Sherris and Ziveyi).

    A cohort's force of mortality is X1 + X2 + Z, each with dX = -phi X dt + sigma dW (eq. 1 to 3).
    X1 is the factor that grows faster with age. The model suits ages from about 50.

    Parameters
    ----------
    group_size
        How many consecutive cohorts share a factor Z. Groups of 10 are born in 1941-50, 1951-60
        and so on.
    closure_age
        From this age a cohort's force is its real-world mean, and never falls. By default it is
        100 for a fit, or just past the fitted ages if later; given parameters have no closure.
    method
        "bayesian", on one-year forces; or "classical", the maximum likelihood of the paper's
        average forces, as a posterior of one draw.
    priors
        A `Prior` for `gentle_slope`, `slope_gap`, `improvement`, `group_phi`, `sigma`, `entry_sd`,
        `noise_sd` or `noise_growth`.
    exclude_years, exclude_cohorts, exclude_cells, clip_cohorts
        The cells to leave out, as for the other models.

    Examples
    --------
    >>> MultiCohort().from_parameters(
    ...     age=55, state=[8e-4, 4e-3, 0], phi=[-0.14, -0.08, 0.05], sigma=[6e-5, 2e-4, 1e-3]
    ... )
    <Posterior of multi_cohort on given parameters; 1 draw>
    """

    group_size: Annotated[Whole, Field(ge=5, le=50)] = 10
    closure_age: Annotated[Whole, Field(ge=80, le=130)] | None = None

    @property
    def formula(self) -> str:
        return "mu = X1 + X2 + Z, each with dX = -phi X dt + sigma dW"

    @property
    def closure(self) -> str:
        if self.closure_age is None:
            return "the three factors go on under the same dynamics"
        return (
            f"the three factors go on, and from age {self.closure_age} the force of mortality is "
            "their real-world mean, with no further risk and no fall"
        )

    @property
    def required_names(self) -> list[str]:
        return parameters.REQUIRED

    def describe(self, *, fitted: bool) -> str:
        how, forces = (
            ("Bayesian", "one-year") if self.method == "bayesian" else ("classical", "average")
        )
        fit = (
            f" X1 and X2 are common, and each {self.group_size} cohorts share a Z. The "
            f"{how} fit observes {forces} forces of mortality, with an error that grows with "
            "age. Each living cohort starts from its own state, which parameters.csv gives by age."
        )
        return f"A cohort's force of mortality is {self.formula}." + fit * fitted

    def build(self, experience: Experience) -> Any:
        """Return the `pm.Model`, to inspect, extend or sample in your own way."""
        return self._panel(experience).space(averaged=False).build(self.priors)

    def from_parameters(self, **values: Any) -> Posterior:
        """Make a posterior of one draw from known parameters.

        Give `state`, `phi` and `sigma`, each for X1, X2 and Z, of those aged `age` at the end of
        `year` (which is optional). A list of states is for consecutive ages, and the volatilities
        of X1 and X2 then grow with age at the two rates in `slope` (0).
        """
        check_names(values, [*Place.model_fields, *parameters.GIVEN])
        place = taken(Place, values)
        return Posterior(self, *_checked({name: [[x]] for name, x in values.items()}, place))

    def from_draws(self, draws: xr.Dataset, *, age: int | None = None, year: int = 0) -> Posterior:
        """Make a posterior from your own draws, which are checked like those of a fit.

        `draws` holds the variables that `from_parameters` names, each with a `draw` dimension and
        optionally a `chain` one. `age` defaults to the first of an `age` coordinate on `state`,
        and `year` to the last of a `year` coordinate. Any variable that the model has no use for is
        named in a warning, and in `notes`.
        """
        draws = labelled_by_sample(draws).transpose(
            "chain", "draw", "age", ..., missing_dims="ignore"
        )
        values = {name: draws[name].to_numpy() for name in parameters.GIVEN if name in draws}
        known = [*parameters.GIVEN, *parameters.OF_THE_PAST]
        return self._given(*_checked(values, Place.of(draws, age, year, "state")), draws, known)

    def preview(self, experience: Experience) -> Posterior:
        panel = self._panel(experience)
        space = panel.space(averaged=False)
        values = {name: np.array([[x]]) for name, x in space.starts[0].items()}
        draws = _with_states(panel, space, values, 0)
        # With no volatility, and nothing below zero, its survival curves never rise.
        calm = draws.assign(sigma=draws["sigma"] * 0.01, state=abs(draws["state"]))
        return Posterior(self.suited_to(experience), calm, panel.lexis.grid)

    def suited_to(self, experience: Experience) -> Self:
        default = max(_CLOSURE_AGE, int(experience.ages[-1]) + 1)
        return self.replace(closure_age=self.closure_age or default)

    def dynamics(
        self, draws: xr.Dataset, grid: AgeYearGrid, settings: ProjectionSettings
    ) -> Dynamics:
        given = (name for name in parameters.GIVEN if name in draws)
        flat: dict[str, Any] = {name: np.concatenate(draws[name].to_numpy()) for name in given}
        first, last = grid.ages or (0, 0)
        born = grid.year + 1 - np.arange(first, last + 1)
        group = group_of(born, self.group_size) if grid.year else np.zeros_like(born)
        groups, count = tuple(np.unique(group).tolist()), len(flat["phi"])
        flat["slope"] = np.pad(flat.get("slope", np.zeros((count, COMMON))), [(0, 0), (0, 1)])
        return GaussianCohorts(
            **flat,
            group_of=group,
            groups=groups,
            price_of_risk=np.zeros((count, COMMON + len(groups))),
            first_age=first,
            closure_age=self.closure_age or settings.max_age,
            **settings.timing(grid.year),
        )

    def priors_in_use(self, posterior: Posterior) -> dict[str, PriorInUse]:
        unknowns = self._space(self._panel(posterior.experience)).unknowns
        priors = {name: unknown.prior for name, unknown in unknowns.items()} | self.priors
        return in_use(priors, parameters.estimated(posterior.draws))

    def assumptions(
        self, posterior: Posterior, dynamics: Dynamics, indices: Collection[Index]
    ) -> Iterator[str]:
        if posterior.experience is not None:
            yield from beyond_the_fit(posterior.grid.ages, dynamics, indices, self.closure)

    def fitted_rates(self, posterior: Posterior) -> xr.DataArray:
        panel, values = self._panel(posterior.experience), parameters.estimated(posterior.draws)
        space = self._space(panel)
        if self.method == "classical":
            one_year = panel.system({name: x[0, 0] for name, x in values.items()}, np)
            rates = space.states(values, 0, lambda _, states: one_year.signal(states))
        else:
            rates = space.states(values, 0, lambda system, states: system.signal(states))
        return posterior.on_grid(rates[:, :, :-1].swapaxes(2, 3))

    def charts(self, posterior: Posterior) -> Charts:
        from bayeslong.charts import fit

        history, own = posterior.draws["common_history"], posterior.draws["state"][..., COMMON]
        youngest = f"at age {own['age'][0].item()}"
        curves = {f"X{i + 1} {youngest}": history.sel(common=i) for i in range(COMMON)}
        born = own.assign_coords(age=posterior.year + 1 - own["age"]).rename(age="year of birth")
        curves[f"Z at the end of {posterior.year}"] = born
        return {"factors": partial(fit.estimates, curves, unit="Deaths per person-year")}

    @property
    def _prior_names(self) -> list[str]:
        return list(unknowns(1.0))

    def _panel(self, experience: Any) -> Panel:
        check_experience(experience)
        return Panel(Lexis.of(experience, self), self.group_size)

    def _space(self, panel: Panel) -> StateSpace:
        return panel.space(averaged=self.method == "classical")

    def _classical_fit(self, experience: Experience) -> Posterior:
        panel = self._panel(experience)
        peak = self._space(panel).maximise()
        return peak.recorded_in(self._posterior(experience, panel, peak.draws, 0), "mortality")

    def _bayesian_fit(self, experience: Experience, run: Sampling, progress: bool) -> Posterior:
        panel, jitter = self._panel(experience), ["sigma", "entry_sd", "noise_sd"]
        values, statistics = self._space(panel).sample(
            self.priors, run, jitter=jitter, progress=progress
        )
        return self._posterior(experience, panel, values, run.seed).judged(statistics)

    def _posterior(
        self, experience: Experience, panel: Panel, values: Values, seed: int
    ) -> Posterior:
        """Add the states to some parameters, and assess the fit at their mean."""
        space, lexis = self._space(panel), panel.lexis
        system = space.system({name: x.mean(axis=(0, 1)) for name, x in values.items()}, np)
        errors = (system.observed - system.signal(system.smoothed()))[:-1]
        residuals = errors / np.sqrt(system.noise[:-1])
        criteria = {
            "cells": int(lexis.usable.sum()),
            "log_likelihood": system.log_likelihood(),
            "residual_variance": float(np.nanmean(residuals**2)),
            "rmse": float(np.sqrt(np.nanmean(errors**2))),
        }
        young = f"The model does not suit ages below about {_YOUNGEST}; set 'ages'."
        return Posterior(
            self.suited_to(experience),
            _with_states(panel, space, values, seed),
            lexis.grid,
            experience=experience,
            residuals=lexis.residuals(residuals.T),
            criteria=criteria,
            notes=(*lexis.notes, *[young] * int(lexis.ages[0] < _YOUNGEST)),
        )


def _with_states(panel: Panel, space: StateSpace, values: Values, seed: int) -> xr.Dataset:
    states: Floats = space.states(values, seed, lambda _, states: states)
    latent = {
        "state": panel.living(slopes(values), states[:, :, -1]),
        "common_history": states[:, :, :-1, :COMMON].copy(),
    }
    first = {"age": panel.lexis.ages[0], "year": panel.lexis.years[0]}
    return parameters.labelled(parameters.named(values) | latent, **first)


def _checked(values: Values, place: Place) -> tuple[xr.Dataset, AgeYearGrid]:
    draws = parameters.checked(values, place.age)
    return draws, AgeYearGrid(year=place.year, ages=(place.age, place.age + draws.sizes["age"] - 1))
