"""What every age-period-cohort model can do: be fitted, or be given its parameters."""

from abc import abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from bayeslong.core.errors import InputError, warn
from bayeslong.core.spec import taken
from bayeslong.core.types import Bools, Floats
from bayeslong.data.experience import Experience
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.factor.links import LINKS
from bayeslong.dynamics.factor.walk import FactorWalk
from bayeslong.dynamics.indices import Index
from bayeslong.inference.priors import PriorInUse, in_use
from bayeslong.inference.sampling import Sampling
from bayeslong.inference.summary import thin
from bayeslong.mortality import own_draws
from bayeslong.mortality.base import Charts, Data, Model
from bayeslong.mortality.closure import beyond_the_fit
from bayeslong.mortality.gapc import parameters
from bayeslong.mortality.gapc.constraints import Constraints
from bayeslong.mortality.gapc.dynamics import describe_closure, factor_walk, pulled_cohorts
from bayeslong.mortality.gapc.fitting import Fitter
from bayeslong.mortality.gapc.joint.fitting import JointFitter
from bayeslong.mortality.gapc.joint.known_parameters import given_jointly
from bayeslong.mortality.gapc.priors import default_priors, prior_names
from bayeslong.mortality.gapc.shocks import Shocks
from bayeslong.mortality.gapc.structure import Structure
from bayeslong.mortality.gapc.surface import predictor_at
from bayeslong.mortality.gapc.trend.options import TrendOptions, options_that_use
from bayeslong.mortality.grid import AgeYearGrid
from bayeslong.mortality.posterior import Posterior
from bayeslong.mortality.settings import ProjectionSettings

_OF_GAPC = {"age_effect", "age_functions", "cohort_effect"}


class AgePeriodCohort(Model, TrendOptions):
    """Period factors that follow a random walk with drift, and perhaps AR(1) cohort effects.

    Parameters
    ----------
    link
        "log" of the death rate m, or "logit" of the death probability q.
    likelihood
        "negative_binomial" (the default for counts), "poisson", "binomial", or "gaussian" (the
        only one for rates without exposures).
    method
        "bayesian", or "classical" for the textbook point fit as a posterior of one draw.
    priors
        A `Prior` for any of `drift`, `sigma`, `correlation`, `alpha`, `beta`, `kappa_start`,
        `cohort_rho`, `cohort_sigma`, `noise_sd` and `overdispersion` that the model has, and for
        the parameters that the next three options add.
    trend
        Each factor's drift is "constant"; or "wandering", a random walk with steps of sd
        `drift_sigma`; or "damped", which keeps `drift_rho` of its distance from `long_run_drift`.
    transitory
        Whether each factor also has noise that lasts one year, with sd `transitory_sigma`.
    jumps
        Pandemics, as jumps that are "transitory", or "fading" by `jump_fade` a year. A year has one
        with `jump_probability`, and in the first factor it is exponential with mean `jump_size`.
    jump_years, project_jumps
        The past years that had a jump, which by default are found in the data; and whether the
        future has new ones, as it does by default.
    exclude_years, exclude_cohorts, exclude_cells
        Calendar years, years of birth, and (age, year) pairs to leave out of the likelihood.
    clip_cohorts
        How many of the oldest and of the youngest cohorts to leave out.
    living_cohorts
        "moving" (the default) is Hunt and Blake's: a cohort's effect is settled only as far as the
        cohort has died out. With "fixed", each fitted cohort keeps its estimate.
    cohort_trend
        For a cohort effect beside an estimated `beta`, as in Renshaw-Haberman. Its linear trend is
        "zero", or "free", which is the default of the classical fit and is open to that alone.
    shocks
        Regressors on the first factor's yearly changes, by name, each as {year: value}. With
        several populations, a population's name can hold a table of shocks that are its own.
    jump_off
        Whether a projection starts from the last "fitted" rates, or from the last "observed" ones.
    """

    #: Whether later populations depart from the first, and come back to it.
    is_coherent: ClassVar[bool] = False
    #: The direction of the price of risk in the model's paper, which holds for one population.
    conventional_direction: ClassVar[tuple[float, ...] | None] = None

    link: Literal["log", "logit"] = "log"
    likelihood: Literal["gaussian", "poisson", "binomial", "negative_binomial"] | None = None
    living_cohorts: Literal["moving", "fixed"] | None = None
    cohort_trend: Literal["free", "zero"] | None = None
    shocks: Shocks = Field(default_factory=dict)
    jump_off: Literal["fitted", "observed"] = "fitted"

    def __init__(self, /, **terms: Any) -> None:
        # The nearest spelling, such as cohort_trend, would be the wrong advice for these.
        if stray := terms.keys() & _OF_GAPC - type(self).model_fields.keys():
            raise InputError(
                f"unknown key {min(stray)!r}; the terms of {self.kind!r} are fixed. Compose your "
                "own with 'gapc' (GAPC), or for Lee-Carter with a cohort effect take "
                "'renshaw_haberman' (RenshawHaberman)"
            )
        super().__init__(**terms)

    @model_validator(mode="after")
    def _has_cohorts(self) -> Self:
        if self.living_cohorts and not self.structure.cohort_effect:
            raise ValueError("'living_cohorts' is for a model with a cohort effect")
        if self.cohort_trend and not {"beta", "gamma"} <= {*self.structure.effects}:
            raise ValueError("'cohort_trend' is for a cohort effect beside an estimated beta")
        if self.cohort_trend == "free" and self.method != "classical":
            raise ValueError("cohort_trend = 'free' needs method = 'classical'")
        if self.trend_parameters and self.method == "classical":
            raise ValueError("'trend', 'transitory' and 'jumps' need method = 'bayesian'")
        return self

    @property
    @abstractmethod
    def structure(self) -> Structure:
        """The predictor's terms."""

    @property
    def starts_from_data(self) -> bool:  # type: ignore[override]
        return self.jump_off == "observed"

    @property
    def formula(self) -> str:
        return f"{LINKS[self.link]}(x, t) = {self.structure}"

    @property
    def closure(self) -> str:
        return describe_closure(self.structure)

    @property
    def required_names(self) -> list[str]:
        return parameters.required_names(self.structure, self)

    def build(self, experience: Data, *, whiten: bool = False) -> Any:
        """Return the `pm.Model`, to inspect, extend or sample in your own way.

        With `whiten` it is in the coordinates that `fit` samples: the same posterior, and far
        quicker to explore, but of no use for predictive draws. Several populations have only this.
        """
        return _fitter(self, experience).build(whiten=whiten)

    def describe(self, *, fitted: bool) -> str:
        likelihood, how = str(self.likelihood).replace("_", " "), self.method.replace("bay", "Bay")
        fit = f" The likelihood is {likelihood} and the fit is {how}." * fitted
        walk = (
            f"{self.formula}, where the period factors follow a random walk with drift and "
            "independent normal steps."
        )
        walk += self.describe_trend()
        if self.shocks:
            walk += " Past shocks are taken out of the walk, and none is projected."
        fit += " Projections start from the last observed rates." * self.starts_from_data
        if not self.structure.cohort_effect:
            return walk + fit
        living = "keeps its estimate" if self._settled else "goes on moving until it has died out"
        return f"{walk} Cohort effects are AR(1), and that of a living cohort {living}.{fit}"

    def from_parameters(self, **values: Any) -> Posterior:
        """Make a posterior of one draw from known parameters.

        Give `year`, the state `kappa` at the end of that year, `drift`, and `cov` or for one factor
        `sigma`. Any `alpha` and `beta` run over the inclusive `ages`, whose middle is the default
        `mean_age`. A cohort effect needs `cohort_rho`, `cohort_sigma`, and `gamma` by year of
        birth, ending with those who are of the first of the `ages` in `year`.

        For several populations give `populations`, with those parameters for each by its name,
        and the `correlation` of their innovations.
        """
        if "populations" in values or self.is_coherent:
            return given_jointly(self, values)
        return self.from_own_parameters(values)

    def from_own_parameters(self, values: dict[str, Any]) -> Posterior:
        """Do what `from_parameters` does for one population."""
        grid = self.structure.checked_grid(taken(AgeYearGrid, values))
        one_draw = {name: [[value]] for name, value in values.items()}
        return Posterior(self, self._checked(one_draw, grid), grid)

    def from_draws(
        self,
        draws: xr.Dataset,
        *,
        year: int,
        ages: tuple[int, int] | None = None,
        mean_age: float | None = None,
    ) -> Posterior:
        """Make a posterior from your own draws, which are checked like those of a fit.

        The future follows this model's own dynamics, whichever model the draws came from. A
        variable that those dynamics have no use for is named in a warning, and in `notes`.

        Parameters
        ----------
        draws
            The variables that `from_parameters` names, each with a `draw` dimension and optionally
            a `chain` one.
        year
            The year at whose end `kappa` stands. It must agree with any `year` coordinate.
        ages
            The first and last age. By default they are those of the `age` coordinate.
        mean_age
            The centre of the age functions. By default it is the middle of the `age` coordinate,
            or else of the `ages`.

        Returns
        -------
        Posterior
        """
        draws, band = own_draws.labelled_by_sample(draws), 1
        if not parameters.is_state_of(draws, year):
            own_draws.check_year(draws, year, "kappa")
        if "age" in draws.coords:
            draws = draws.sortby("age")
            first, *later = draws["age"].to_numpy()
            band = later[0] - first if later else 1
            own_draws.check_evenly_spaced(draws, "age", band)
            last = first + (len(later) + 1) * band - 1
            ages = ages or (first, last)
            if "age" in {dim for variable in draws.values() for dim in variable.dims}:
                own_draws.check_ages(ages, (first, last))
            mean_age = self._mean_age(mean_age, (first + last) / 2)
            draws = draws.sel(age=slice(*ages))
        grid = AgeYearGrid(year=year, ages=ages, mean_age=mean_age, band=band)
        grid = self.structure.checked_grid(grid)
        own_draws.check_evenly_spaced(draws, "cohort", 1)
        if "cohort" in draws.coords and ages and draws["cohort"][-1] != year - ages[0]:
            raise InputError(f"the cohorts should end with those born in {year - ages[0]}")
        names = parameters.accepted_names(self.structure, self)
        values = {name: draws[name].to_numpy() for name in names if name in draws}
        of_the_past = parameters.names_of_the_past(self.structure, self)
        return self._given(self._checked(values, grid), grid, draws, [*names, *of_the_past])

    def _mean_age(self, given: float | None, middle: float) -> float:
        """Return the `middle` of some draws' ages, or with a warning another age that is given."""
        if given is None:
            return middle
        if given != middle and self.structure.uses_mean_age:
            warn(f"'mean_age' is {given:g}, though the middle of the draws' ages is {middle:g}.")
        return given

    def _note_on_ignored(self, names: Sequence[str]) -> str:
        note = super()._note_on_ignored(names)
        if options := options_that_use(names):
            return f"{note} To use more of the draws, give the model {' and '.join(options)}."
        return note

    def _checked(self, values: Mapping[str, Any], grid: AgeYearGrid) -> xr.Dataset:
        if self.starts_from_data != ("jump_off_gap" in values):
            raise InputError("jump_off = 'observed' and a fit's 'jump_off_gap' go together")
        return parameters.given_draws(self.structure, self, values, grid)

    def preview(self, experience: Data) -> Posterior:
        return _fitter(self, experience).preview()

    def suited_to(self, experience: Data) -> Self:
        each = experience.values() if isinstance(experience, Mapping) else [experience]
        counted = all(data.has_counts for data in each)
        return self.replace(
            likelihood=self.likelihood or ("negative_binomial" if counted else "gaussian")
        )

    def restricted_to(self, experience: Experience) -> Self:
        years = experience.years
        jumps = self.jump_years and [year for year in self.jump_years if year in years]
        shocks = {name: own for name, own in self.shocks.items() if own.keys() & {*years[1:]}}
        priors = {name: prior for name, prior in self.priors.items() if name != "shock"}
        if shocks and "shock" in self.priors:
            priors["shock"] = self.priors["shock"].among([name in shocks for name in self.shocks])
        model = self.replace(jump_years=jumps, shocks=shocks, priors=priors)
        return super(AgePeriodCohort, model).restricted_to(experience)

    def scatter(self, draws: xr.Dataset) -> tuple[Floats, Bools]:
        sd, is_counted = super().scatter(draws)
        for name in draws.keys() & {"noise_sd", "overdispersion"}:
            sd = parameters.by_factor(draws, str(name))
        return sd, is_counted & ("noise_sd" not in draws)

    def priors_in_use(self, posterior: Posterior) -> dict[str, PriorInUse]:
        found: dict[str, PriorInUse] = {}
        for name, part in posterior.parts.items():
            if self.is_coherent and found:  # A departure's priors are not those of a walk.
                break
            plain = self.replace(shocks={}, jump_years=None)
            priors = default_priors(Fitter.of(plain, part.experience).cells, self) | self.priors
            used = in_use(priors, parameters.as_sampled(part.draws))
            found |= {f"{name}.{key}" if name else key: each for key, each in used.items()}
        return found

    def dynamics(
        self, draws: xr.Dataset, grid: AgeYearGrid, settings: ProjectionSettings
    ) -> FactorWalk:
        structure, link = self.structure, LINKS[self.link]
        walk = factor_walk(
            structure, link, draws, grid, settings, options=self, settled=self._settled
        )
        return replace(walk, conventional_direction=self.conventional_direction)

    def assumptions(
        self, posterior: Posterior, dynamics: Dynamics, indices: Collection[Index]
    ) -> Iterator[str]:
        yield from beyond_the_fit(posterior.grid.ages, dynamics, indices, self.closure)
        if isinstance(dynamics, FactorWalk):
            yield from pulled_cohorts(dynamics, indices)

    def reexpressed(self, posterior: Posterior, **constraints: Any) -> xr.Dataset:
        assert posterior.residuals is not None
        born = posterior.fitted_coords["year"] - posterior.fitted_coords["age"][:, None]
        seen = np.unique(born[posterior.residuals.notnull()])
        return Constraints(**constraints).applied(
            self.structure, posterior.draws, posterior.grid, seen
        )

    def fitted_rates(self, posterior: Posterior) -> xr.DataArray:
        cells = (x.ravel() for x in np.meshgrid(*posterior.fitted_coords.values(), indexing="ij"))
        eta = predictor_at(self.structure, posterior.draws, posterior.grid, *cells)
        return posterior.on_grid(LINKS[self.link].force(eta))

    def charts(self, posterior: Posterior) -> Charts:
        from bayeslong.charts import fit

        charts: Charts = {"factors": partial(fit.factors, posterior.draws)}
        if self.structure.cohort_effect:
            charts["cohort_effects"] = partial(self._draw_cohorts, posterior)
        return charts

    def _draw_cohorts(self, posterior: Posterior, figure: Any) -> Any:
        from bayeslong.charts import fit

        settings = ProjectionSettings()
        cohorts = self.dynamics(
            thin(posterior.draws, settings.draws), posterior.grid, settings
        ).cohorts
        assert cohorts is not None
        born = {"cohort": posterior.year - cohorts.ages}
        variance = cohorts.variance(0).mean(axis=0) + cohorts.mean.var(axis=0)
        mean, sd = (xr.DataArray(x, born) for x in (cohorts.mean.mean(axis=0), np.sqrt(variance)))
        return fit.cohort_effects(posterior.reexpressed().draws["gamma"], mean, sd, figure)

    @property
    def _settled(self) -> bool:
        return self.living_cohorts == "fixed"

    @property
    def _prior_names(self) -> list[str]:
        shapes = ["jump_shape"] * bool(self.jumps)
        return [*prior_names(self.structure), *self.trend_parameters, *shapes]

    def _classical_fit(self, data: Data) -> Posterior:
        return _fitter(self, data).classical()

    def _bayesian_fit(self, data: Data, run: Sampling, progress: bool) -> Posterior:
        return _fitter(self, data).bayesian(run, progress)


def _fitter(model: AgePeriodCohort, data: Data) -> Fitter | JointFitter:
    if isinstance(data, Mapping) or model.is_coherent:
        return JointFitter.of(model, data)
    return Fitter.of(model, data)
