"""`MultiCohort`, the model of cohorts' forces of mortality as sums of Gaussian factors."""

from collections.abc import Collection, Iterator
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from pydantic import Field

from bayeslong.core.errors import check_names
from bayeslong.core.spec import Whole
from bayeslong.core.types import Floats
from bayeslong.data.experience import Experience
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import Index
from bayeslong.dynamics.multi_cohort import COMMON_FACTORS, GaussianCohorts
from bayeslong.inference.fitted import SAMPLE
from bayeslong.inference.linear import StateSpace, Values
from bayeslong.inference.observations import Observations
from bayeslong.inference.priors import PriorInUse, pair_priors_with_draws
from bayeslong.inference.sampling import Sampling
from bayeslong.mortality.base import Charts, MortalityModel, check_experience
from bayeslong.mortality.closure import closure_notes
from bayeslong.mortality.grid import AgeYearGrid, StateOrigin, without_none
from bayeslong.mortality.multi_cohort import parameters
from bayeslong.mortality.multi_cohort.state_space import (
    StateSpaceBuilder,
    age_slopes,
    cohort_groups,
    parameter_specs,
)
from bayeslong.mortality.posterior import Posterior
from bayeslong.mortality.rate_table import RateTable
from bayeslong.mortality.settings import ProjectionSettings
from bayeslong.mortality.user_draws import check_unused_beside_experience, labelled_by_sample

# A fit to ages below this earns a note.
_YOUNGEST_SUITABLE_AGE = 40
# The default `closure_age` of a fit. Left to the factors, survival would turn up at about 110.
_CLOSURE_AGE = 100


class MultiCohort(MortalityModel):
    """Two Gaussian factors that all cohorts share, and a third for each group of cohorts.

    A cohort's force of mortality is (Xu, Sherris and Ziveyi, 2018, eq. 1 to 3)

        mu = X1 + X2 + Z, each with dX = -phi X dt + sigma dW

    with time in years. X1 is the factor that grows faster with age. In the fit, the rate u years
    above the youngest age is exp(slope[0] u) X1 + exp(slope[1] u) X2 + Z, plus an error with the
    sd `noise_sd` exp(`noise_growth` u). The model suits ages from about 50.

    Parameters
    ----------
    group_size : int, default 10
        How many consecutive cohorts share a factor Z, from 5 to 50. Groups of 10 are born in
        1941-50, 1951-60 and so on.
    closure_age : int, optional
        The age that closes the life table: from it on, a cohort's force of mortality is its
        real-world mean, and never falls. For a fit the default is 100, or just past the fitted
        ages if that is later. With given parameters the factors by default go on at all ages.
    method : {"bayesian", "classical"}, default "bayesian"
        "bayesian" fits the death rate of each single age and year. "classical" follows the paper:
        it fits each year's rates averaged from the youngest age up to each age, by maximum
        likelihood, and gives a posterior of one draw.
    priors : dict of Prior, optional
        Replaces the default prior of any of `gentle_slope` (X2's slope in age), `slope_gap` (X1's
        excess over that), `improvement` (the yearly rate at which X1 and X2 shrink at a fixed
        age), `group_phi` (Z's phi), `sigma`, `entry_sd` (the sd of a new group's Z), `noise_sd`
        and `noise_growth`.
    exclude_years, exclude_cohorts : int or sequence of int, optional
        Calendar years, and years of birth, to leave out of the fit.
    exclude_cells : sequence of (age, year), optional
        Single cells to leave out.
    clip_cohorts : int, default 0
        How many of the earliest cohorts, and as many of the latest, to leave out.

    References
    ----------
    Xu, Y., Sherris, M. and Ziveyi, J. (2018). Working Paper 2018/3, ARC Centre of Excellence in
    Population Ageing Research.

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
        return parameters.REQUIRED_NAMES

    def describe(self, *, fitted: bool) -> str:
        dynamics = f"A cohort's force of mortality is {self.formula}."
        if not fitted:
            return dynamics
        if self.method == "bayesian":
            method, forces = "Bayesian", "one-year"
        else:
            method, forces = "classical", "average"
        return (
            f"{dynamics} X1 and X2 are common, and each {self.group_size} cohorts share a Z. The "
            f"{method} fit observes {forces} forces of mortality, with an error that grows with "
            "age. Each living cohort starts from its own state, which parameters.csv gives by age."
        )

    def build(self, experience: Experience) -> Any:
        """Return the PyMC model of the Bayesian fit, to inspect, extend or sample in your own way.

        Parameters
        ----------
        experience : Experience
            Death rates by single ages and years, for 15 ages and 10 years or more.

        Returns
        -------
        pymc.Model
            Its variables are those that `priors` names. A Kalman filter integrates the factors out.
        """
        return self._state_space_builder(experience).state_space(averaged=False).build(self.priors)

    def from_parameters(
        self,
        *,
        age: int | None = None,
        year: int = 0,
        state: ArrayLike | None = None,
        phi: ArrayLike | None = None,
        sigma: ArrayLike | None = None,
        slope: ArrayLike | None = None,
        **unrecognised: Any,
    ) -> Posterior:
        """Make a posterior of one draw from known parameters.

        Parameters
        ----------
        age : int
            The age of the cohort that `state` belongs to, or of the youngest one.
        year : int, optional
            The calendar year at whose end `state` stands. Without it all cohorts share one Z.
        state : array_like
            X1, X2 and Z, in deaths per person-year. A list of such rows is for consecutive ages.
        phi, sigma : array_like
            The yearly rates of reversion, and the volatilities, of X1, X2 and Z. A factor with a
            negative `phi` grows.
        slope : array_like, default (0, 0)
            The rates at which the volatilities of X1 and X2 grow from one age to the next.
        **unrecognised
            Any other name is refused, with the nearest known one.

        Returns
        -------
        Posterior
        """
        check_names(unrecognised, [*StateOrigin.model_fields, *parameters.GIVEN_NAMES])
        origin = StateOrigin(**without_none(age=age), year=year)
        given = without_none(state=state, phi=phi, sigma=sigma, slope=slope)
        one_draw = {name: [[value]] for name, value in given.items()}
        return Posterior(self, *_checked_draws_and_grid(one_draw, origin))

    def from_draws(
        self,
        draws: Any,
        *,
        experience: Experience | None = None,
        seed: int = 0,
        age: int | None = None,
        year: int = 0,
    ) -> Posterior:
        """Make a posterior from your own draws, which are checked like those of a fit.

        Parameters
        ----------
        draws : arviz.InferenceData, xarray.DataTree or xarray.Dataset
            Without `experience`, the variables that `from_parameters` names, each with a `draw`
            dimension and optionally a `chain` one. Any that the model has no use for is named in a
            warning, and in `notes`.
        experience : Experience, optional
            The data that `build` was given. With it, `draws` is any sampler's result on that PyMC
            model, altered or not, and the posterior is as whole as one from `fit`.
        seed : int, default 0
            With `experience`, the seed of the latent states that the sampler did not draw.
        age : int, optional
            The age of the first cohort in `state`. By default it is the first of an `age`
            coordinate.
        year : int, optional
            The year at whose end `state` stands. By default it is the last of a `year` coordinate.

        Returns
        -------
        Posterior
        """
        if experience is not None:
            check_unused_beside_experience(age=age, year=year or None)
            return self._from_outside_sampler(draws, experience, seed)
        draws = labelled_by_sample(draws).transpose(
            "chain", "draw", "age", ..., missing_dims="ignore"
        )
        values = {name: draws[name].to_numpy() for name in parameters.GIVEN_NAMES if name in draws}
        known = [*parameters.GIVEN_NAMES, *parameters.FIT_ONLY_NAMES]
        checked, grid = _checked_draws_and_grid(
            values, StateOrigin.from_draws(draws, age, year, "state")
        )
        return self._posterior_from_draws(checked, grid, draws, known)

    def preview(self, experience: Experience) -> Posterior:
        builder = self._state_space_builder(experience)
        space = builder.state_space(averaged=False)
        values = {name: np.array([[value]]) for name, value in space.starts[0].items()}
        draws = _draws_with_states(builder, space, values, 0)
        # With almost no volatility and no negative state, the survival curves never rise.
        safe_draws = draws.assign(sigma=draws["sigma"] * 0.01, state=abs(draws["state"]))
        return Posterior(self.with_defaults_for(experience), safe_draws, builder.table.grid)

    def with_defaults_for(self, experience: Experience) -> Self:
        closure_age = max(_CLOSURE_AGE, int(experience.ages[-1]) + 1)
        if self.closure_age is not None:
            closure_age = self.closure_age
        return self.replace(closure_age=closure_age)

    def dynamics(self, posterior: Posterior, settings: ProjectionSettings) -> Dynamics:
        draws, grid = posterior.draws, posterior.grid
        names = (name for name in parameters.GIVEN_NAMES if name in draws)
        values: dict[str, Any] = {name: np.concatenate(draws[name].to_numpy()) for name in names}
        count = len(values["phi"])
        # Z's volatility is the same at every age, so its slope is 0.
        values["slope"] = np.pad(
            values.get("slope", np.zeros((count, COMMON_FACTORS))), [(0, 0), (0, 1)]
        )
        first_age, last_age = grid.age_range
        born = grid.year + 1 - np.arange(first_age, last_age + 1)
        group_by_age = cohort_groups(born, self.group_size) if grid.year else np.zeros_like(born)
        groups = tuple(np.unique(group_by_age).tolist())
        return GaussianCohorts(
            **values,
            group_of=group_by_age,
            groups=groups,
            price_of_risk=np.zeros((count, COMMON_FACTORS + len(groups))),
            first_age=first_age,
            closure_age=settings.max_age if self.closure_age is None else self.closure_age,
            **settings.timing(grid.year),
        )

    def priors_in_use(self, posterior: Posterior) -> dict[str, PriorInUse]:
        specs = self._state_space(self._state_space_builder(posterior.experience)).parameters
        priors = {name: spec.prior for name, spec in specs.items()} | self.priors
        return pair_priors_with_draws(priors, parameters.to_estimated(posterior.draws))

    def assumptions(
        self, posterior: Posterior, dynamics: Dynamics, indices: Collection[Index]
    ) -> Iterator[str]:
        if posterior.experience is not None:
            yield from closure_notes(posterior.grid.ages, dynamics, indices, self.closure)

    def fitted_rates(self, posterior: Posterior) -> xr.DataArray:
        builder = self._state_space_builder(posterior.experience)
        values = parameters.to_estimated(posterior.draws)
        space = self._state_space(builder)
        if self.method == "classical":
            estimates = {name: value[0, 0] for name, value in values.items()}
            one_year = builder.one_year_system(estimates, np)
            rates = space.states(values, 0, lambda _, states: one_year.signal(states))
        else:
            rates = space.states(values, 0, lambda system, states: system.signal(states))
        return posterior.label_rates(rates[:, :, :-1].swapaxes(2, 3))

    def model_variables(self, fit: Posterior) -> xr.Dataset:
        values = parameters.to_estimated(fit.draws)
        return xr.Dataset(
            {name: (SAMPLE, x) for name, x in values.items() if name not in fit.draws}
        )

    def observations(self, fit: Posterior, rng: np.random.Generator) -> list[Observations]:
        builder = self._state_space_builder(fit.experience)
        values = parameters.to_estimated(fit.draws)
        cells = self._state_space(builder).observations(values, builder.labelled_rates, rng)
        return [cells.sorted_by(["age", "year"])]

    def charts(self, posterior: Posterior) -> Charts:
        from bayeslong.charts import fit

        history = posterior.draws["common_history"]
        group_factor = posterior.draws["state"][..., COMMON_FACTORS]
        youngest = f"at age {group_factor['age'][0].item()}"
        curves = {f"X{i + 1} {youngest}": history.sel(common=i) for i in range(COMMON_FACTORS)}
        by_birth = group_factor.assign_coords(age=posterior.year + 1 - group_factor["age"])
        curves[f"Z at the end of {posterior.year}"] = by_birth.rename(age="year of birth")
        return {"factors": partial(fit.estimates, curves, unit="Deaths per person-year")}

    @property
    def _prior_names(self) -> list[str]:
        return list(parameter_specs(1.0))

    def _state_space_builder(self, experience: Any) -> StateSpaceBuilder:
        """Check an experience, and return the builder of the state space of its usable cells."""
        check_experience(experience)
        return StateSpaceBuilder(RateTable.from_experience(experience, self), self.group_size)

    def _state_space(self, builder: StateSpaceBuilder) -> StateSpace:
        """Return the state space that `method` fits.

        The classical fit uses rates averaged over ages, and the Bayesian fit those of single ages.
        """
        return builder.state_space(averaged=self.method == "classical")

    def _sample_prior(
        self, experience: Experience, draws: int, seed: int
    ) -> tuple[xr.Dataset, list[Observations]]:
        builder = self._state_space_builder(experience)
        space = builder.state_space(averaged=False)
        prior, cells = space.sample_prior(self.priors, builder.labelled_rates, draws, seed)
        return prior, [cells.sorted_by(["age", "year"])]

    def _fit_from_trace(self, experience: Experience, trace: xr.Dataset, seed: int) -> Posterior:
        builder = self._state_space_builder(experience)
        values = self._state_space(builder).values_of(trace)
        return self._make_posterior(experience, builder, values, seed)

    def _classical_fit(self, experience: Experience) -> Posterior:
        builder = self._state_space_builder(experience)
        peak = self._state_space(builder).maximise()
        posterior = self._make_posterior(experience, builder, peak.draws, seed=0)
        return peak.add_to_fit(posterior, "mortality")

    def _bayesian_fit(self, experience: Experience, run: Sampling, progress: bool) -> Posterior:
        builder = self._state_space_builder(experience)
        jitter = ["sigma", "entry_sd", "noise_sd"]
        values, statistics = self._state_space(builder).sample(
            self.priors, run, jitter=jitter, progress=progress
        )
        return self._make_posterior(experience, builder, values, run.seed).with_diagnostics(
            statistics
        )

    def _make_posterior(
        self, experience: Experience, builder: StateSpaceBuilder, values: Values, seed: int
    ) -> Posterior:
        """Make the posterior of a fit from its (chain, draw) parameter `values`.

        The latent factors are added to each draw. The residuals and the criteria are computed at
        the posterior mean of the parameters.
        """
        space = self._state_space(builder)
        table = builder.table
        means = {name: value.mean(axis=(0, 1)) for name, value in values.items()}
        system = space.system(means, np)
        # The last step, to the end of the final year, observes nothing.
        errors = (system.observed - system.signal(system.smoothed()))[:-1]
        residuals = errors / np.sqrt(system.noise_variance[:-1])
        criteria = {
            "cells": int(table.usable.sum()),
            "log_likelihood": system.log_likelihood(),
            "residual_variance": float(np.nanmean(residuals**2)),
            "rmse": float(np.sqrt(np.nanmean(errors**2))),
        }
        notes = table.notes
        if table.ages[0] < _YOUNGEST_SUITABLE_AGE:
            notes += (
                f"The model does not suit ages below about {_YOUNGEST_SUITABLE_AGE}; set 'ages'.",
            )
        return Posterior(
            self.with_defaults_for(experience),
            _draws_with_states(builder, space, values, seed),
            table.grid,
            experience=experience,
            residuals=table.label_residuals(residuals.T),
            criteria=criteria,
            notes=notes,
        )


def _draws_with_states(
    builder: StateSpaceBuilder, space: StateSpace, values: Values, seed: int
) -> xr.Dataset:
    """Return a posterior's draws, from the (chain, draw) parameter `values` of a fit.

    The draws hold the paper's parameters, the `common_history` of X1 and X2, and each living
    cohort's `state`. Those latent values are sampled given each draw's parameters, or are their
    smoothed means if there is only one draw.
    """
    states: Floats = space.states(values, seed, lambda _, states: states)
    latent = {
        "state": builder.living_states(age_slopes(values), states[:, :, -1]),
        "common_history": states[:, :, :-1, :COMMON_FACTORS].copy(),
    }
    variables = parameters.to_reported(values) | latent
    table = builder.table
    return parameters.label_draws(variables, age=table.ages[0], year=table.years[0])


def _checked_draws_and_grid(values: Values, origin: StateOrigin) -> tuple[xr.Dataset, AgeYearGrid]:
    """Check given (chain, draw) parameters, and return them labelled, with the ages they cover."""
    draws = parameters.check_given(values, origin.age)
    last_age = origin.age + draws.sizes["age"] - 1
    return draws, AgeYearGrid(year=origin.year, ages=(origin.age, last_age))
