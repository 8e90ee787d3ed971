"""The base class of age-period-cohort models, and the options that they share."""

import inspect
from abc import abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, Self, TypeVar

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from bayeslong.core.errors import InputError, warn
from bayeslong.core.spec import pop_spec
from bayeslong.data.experience import Experience
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.factor.joint import JointWalk
from bayeslong.dynamics.factor.links import LINKS
from bayeslong.dynamics.factor.walk import FactorWalk
from bayeslong.dynamics.indices import Index
from bayeslong.inference.priors import PriorInUse, pair_priors_with_draws
from bayeslong.mortality import user_draws
from bayeslong.mortality.base import Charts, Data
from bayeslong.mortality.gapc import parameters
from bayeslong.mortality.gapc.base import FactorModel
from bayeslong.mortality.gapc.constraints import Constraints
from bayeslong.mortality.gapc.dynamics import describe_closure, factor_walk, living_cohort_notes
from bayeslong.mortality.gapc.fitting import Fitter
from bayeslong.mortality.gapc.free_variables import free_variables
from bayeslong.mortality.gapc.joint.dynamics import joint_walk
from bayeslong.mortality.gapc.joint.fitting import JointFitter
from bayeslong.mortality.gapc.joint.known_parameters import joint_posterior_from_parameters
from bayeslong.mortality.gapc.priors import default_priors, prior_names
from bayeslong.mortality.gapc.shocks import Shocks
from bayeslong.mortality.gapc.structure import Structure
from bayeslong.mortality.gapc.trend.options import TrendOptions, options_that_use
from bayeslong.mortality.grid import AgeYearGrid
from bayeslong.mortality.posterior import Posterior
from bayeslong.mortality.settings import ProjectionSettings

_GAPC_ONLY_KEYS = {"age_effect", "age_functions", "cohort_effect"}
_PARAMETERS_HEADING = "Parameters\n----------\n"
_REFERENCES_HEADING = "References\n----------\n"

_ModelClass = TypeVar("_ModelClass", bound="type[AgePeriodCohort]")


class AgePeriodCohort(FactorModel, TrendOptions):
    """A model whose period factors follow a random walk with drift.

    Any cohort effect is AR(1) in the year of birth. A subclass supplies its `structure`.

    Parameters
    ----------
    link : {"log", "logit"}
        Whether the predictor is the log of the central death rate m, or the logit of the death
        probability q = 1 - exp(-m). The default is the link in the model's formula.
    likelihood : {"negative_binomial", "poisson", "binomial", "gaussian"}, optional
        The distribution of the observations. The default is "negative_binomial" for counts of
        deaths. For rates without exposures it is "gaussian", which is then the only choice.
    method : {"bayesian", "classical"}, default "bayesian"
        Whether to sample the posterior, or to make the textbook point fit as a posterior of one
        draw.
    priors : dict of str to Prior, optional
        Priors that replace the defaults, for any of `drift`, `sigma`, `correlation`, `alpha`,
        `beta`, `kappa_start`, `cohort_rho`, `cohort_sigma`, `shock`, `noise_sd` and
        `overdispersion` that the model has, and for the parameters that `trend`, `transitory` and
        `jumps` add.
    trend : {"constant", "wandering", "damped"}, default "constant"
        How each factor's drift changes. A wandering drift is a random walk whose steps have sd
        `drift_sigma`. A damped drift has such steps too, but each year its distance from
        `long_run_drift` is multiplied by `drift_rho`. Both need a Bayesian fit.
    transitory : bool, default False
        Whether each factor also has noise that lasts one year, with sd `transitory_sigma`. It needs
        a Bayesian fit.
    jumps : {"transitory", "fading"}, optional
        Pandemics, as jumps that last one year, or of which the share `jump_fade` is left a year
        later. A year has a jump with `jump_probability`, and the jump's size in the first factor is
        exponential with mean `jump_size`. Jumps need a Bayesian fit. By default there are none.
    jump_years : list of int, optional
        The past years that had a jump. By default they are found in the data.
    project_jumps : bool, default True
        Whether a model with `jumps` has new ones in the future.
    exclude_years, exclude_cohorts : list of int, optional
        Calendar years, and years of birth, to leave out of the likelihood.
    exclude_cells : list of (int, int), optional
        The (age, year) pairs to leave out of the likelihood.
    clip_cohorts : int, default 0
        How many of the oldest and of the youngest cohorts to leave out of the likelihood.
    living_cohorts : {"moving", "fixed"}, optional
        Only for a model with a cohort effect. The default, "moving", is Hunt and Blake's: a
        cohort's effect goes on changing in proportion to the share of the cohort that is still
        alive. With "fixed", each fitted cohort keeps its estimate.
    cohort_trend : {"free", "zero"}, optional
        Only for a cohort effect beside an estimated `beta`, as in Renshaw-Haberman: whether its
        linear trend is estimated. A classical fit defaults to "free", and a Bayesian one is "zero".
    shocks : dict, optional
        Regressors on the first factor's yearly changes, by name, each as {year: value}. With
        several populations, a population's name can hold a table of shocks that are its own.
    jump_off : {"fitted", "observed"}, default "fitted"
        Whether a projection starts from the last fitted rates, or from the last observed ones.
    """

    living_cohorts: Literal["moving", "fixed"] | None = None
    cohort_trend: Literal["free", "zero"] | None = None
    shocks: Shocks = Field(default_factory=dict)
    jump_off: Literal["fitted", "observed"] = "fitted"

    def __init__(self, /, **terms: Any) -> None:
        # The nearest spelling, such as cohort_trend, would be the wrong advice for these.
        misplaced_keys = terms.keys() & (_GAPC_ONLY_KEYS - type(self).model_fields.keys())
        if misplaced_keys:
            raise InputError(
                f"unknown key {min(misplaced_keys)!r}; the terms of {self.kind!r} are fixed. "
                "Compose your own with 'gapc' (GAPC), or for Lee-Carter with a cohort effect take "
                "'renshaw_haberman' (RenshawHaberman)"
            )
        super().__init__(**terms)

    @model_validator(mode="after")
    def _check_options_apply(self) -> Self:
        """Refuse an option that does not suit the model's structure or its method."""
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
        """The terms of the model's predictor."""

    @property
    def conventional_direction(self) -> tuple[float, ...] | None:
        """The direction of the price of risk in the model's paper, for one population, if any."""
        return None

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

    @property
    def allows_for_trend_risk(self) -> bool:
        return bool(self.trend_parameters)

    def structure_on(self, grid: AgeYearGrid) -> Structure:
        return self.structure

    def jump_years_in(self, experience: Experience) -> tuple[int, ...]:
        return Fitter.from_experience(self, experience).cells.jump_years

    def describe(self, *, fitted: bool) -> str:
        sentences = [
            f"{self.formula}, where the period factors follow a random walk with drift and "
            "independent normal steps.",
            *self.describe_trend(),
        ]
        if self.shocks:
            sentences.append("Past shocks are taken out of the walk, and none is projected.")
        if self.structure.cohort_effect:
            if self._cohorts_are_fixed:
                behaviour = "keeps its estimate"
            else:
                behaviour = "goes on moving until it has died out"
            sentences.append(f"Cohort effects are AR(1), and that of a living cohort {behaviour}.")
        if fitted:
            likelihood = str(self.likelihood).replace("_", " ")
            method = "Bayesian" if self.method == "bayesian" else self.method
            sentences.append(f"The likelihood is {likelihood} and the fit is {method}.")
        if self.starts_from_data:
            sentences.append("Projections start from the last observed rates.")
        return " ".join(sentences)

    def from_parameters(self, **values: Any) -> Posterior:
        """Make a posterior of one draw from known parameters.

        Parameters
        ----------
        **values
            The parameters by name. Which ones are needed depends on the model:

            - Every model takes `year`; `kappa`, the period factors at the end of that year; their
              yearly `drift`; and the covariance `cov` of their yearly changes, or for one factor
              the sd `sigma`.
            - `alpha` and `beta` have a number for each of the `ages`, an inclusive (first, last)
              pair, or for each `band` of them. `mean_age` defaults to the middle of the `ages`.
              `CBD` needs no `ages` if it is given `mean_age`.
            - A cohort effect needs `cohort_rho`, `cohort_sigma`, and `gamma` by year of birth,
              ending with the cohort born in `year` minus the first of the `ages`.
            - The options `trend`, `transitory` and `jumps` need the parameters that they add. Their
              states in the last year, `transitory` and `jump_state`, default to 0.
            - For several populations give only `populations`, which holds the parameters of each by
              its name, and the `correlation` of their standardised innovations. `LiLee` has no
              correlation, and its later populations have `rho` and `kappa_mean` (0 by default) in
              place of `drift`.

        Returns
        -------
        Posterior
            It has one chain of one draw, and no data.

        Examples
        --------
        >>> import bayeslong as bl
        >>> posterior = bl.CBD().from_parameters(
        ...     year=2011,
        ...     mean_age=72,
        ...     kappa=[-3.7, 0.11],
        ...     drift=[-0.02, 0.0],
        ...     cov=[[1e-3, 0.0], [0.0, 2e-6]],
        ... )
        >>> posterior.draws["kappa"].dims
        ('chain', 'draw', 'factor')
        """
        if "populations" in values or self.is_coherent:
            return joint_posterior_from_parameters(self, values)
        return self.from_single_population(values)

    def from_single_population(self, values: dict[str, Any]) -> Posterior:
        """Make a posterior of one draw from one population's known parameters.

        The `values` are those of `from_parameters`. The keys that describe the grid, such as `year`
        and `ages`, are removed from that dictionary in place.
        """
        grid = self.structure.checked_grid(pop_spec(AgeYearGrid, values))
        one_draw = {name: [[value]] for name, value in values.items()}
        return Posterior(self, self._checked_draws(one_draw, grid), grid)

    def from_draws(
        self,
        draws: Any,
        *,
        experience: Data | None = None,
        seed: int = 0,
        year: int | None = None,
        ages: tuple[int, int] | None = None,
        mean_age: float | None = None,
    ) -> Posterior:
        """Make a posterior from your own draws, which are checked like those of a fit.

        The future follows this model's own dynamics, whichever model the draws came from. A
        variable that those dynamics have no use for is named in a warning, and in `notes`.

        Parameters
        ----------
        draws : arviz.InferenceData, xarray.DataTree or xarray.Dataset
            Without `experience`, the variables that `from_parameters` names, each with a `draw`
            dimension and optionally a `chain` one.
        experience : Experience, or dict of str to Experience, optional
            The data that `build` was given. With it, `draws` is any sampler's result on that PyMC
            model, whitened or plain, altered or not, and the posterior is as whole as one from
            `fit`. `year`, `ages` and `mean_age` are then left out.
        seed : int, default 0
            With `experience`, the seed of any latent states that the sampler did not draw.
        year : int
            The year at whose end `kappa` stands. It must agree with any `year` coordinate.
        ages : (int, int), optional
            The first and last age. By default they are those of the `age` coordinate.
        mean_age : float, optional
            The centre of the age functions. By default it is the middle of the `age` coordinate,
            or else of the `ages`.

        Returns
        -------
        Posterior
            It has the same chains and draws.

        Examples
        --------
        >>> import bayeslong as bl
        >>> experience = bl.load_dataset("denmark", sex="male", ages=(60, 89))
        >>> draws = bl.CBD(method="classical").fit(experience).draws[["kappa", "drift", "cov"]]
        >>> bl.CBD().from_draws(draws, year=2012, ages=(60, 89)).year
        2012
        """
        if experience is not None:
            user_draws.check_unused_beside_experience(year=year, ages=ages, mean_age=mean_age)
            return self._from_outside_sampler(draws, experience, seed)
        if year is None:
            raise InputError(
                "give 'experience' if the draws are of build(experience), and otherwise 'year'"
            )
        draws = user_draws.labelled_by_sample(draws)
        band = 1
        if not parameters.kappa_is_of_year(draws, year):
            user_draws.check_year(draws, year, "kappa")
        if "age" in draws.coords:
            draws = draws.sortby("age")
            first, *later_ages = draws["age"].to_numpy()
            band = later_ages[0] - first if later_ages else 1
            user_draws.check_evenly_spaced(draws, "age", band)
            last = first + (len(later_ages) + 1) * band - 1
            if not ages:
                ages = (first, last)
            if "age" in {dim for variable in draws.values() for dim in variable.dims}:
                user_draws.check_ages(ages, (first, last))
            mean_age = self._choose_mean_age(mean_age, (first + last) / 2)
            draws = draws.sel(age=slice(*ages))
        grid = AgeYearGrid(year=year, ages=ages, mean_age=mean_age, band=band)
        grid = self.structure.checked_grid(grid)
        user_draws.check_evenly_spaced(draws, "cohort", 1)
        if "cohort" in draws.coords and ages and draws["cohort"][-1] != year - ages[0]:
            raise InputError(f"the cohorts should end with those born in {year - ages[0]}")
        names = parameters.accepted_names(self.structure, self)
        values = {name: draws[name].to_numpy() for name in names if name in draws}
        historical = parameters.historical_names(self.structure, self)
        return self._posterior_from_draws(
            self._checked_draws(values, grid), grid, draws, [*names, *historical]
        )

    def _choose_mean_age(self, given: float | None, middle: float) -> float:
        """Return the mean age: the `given` one, or else the `middle` of the draws' ages.

        Warn if the two differ and a loading depends on the mean age.
        """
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

    def _checked_draws(self, values: Mapping[str, Any], grid: AgeYearGrid) -> xr.Dataset:
        """Check a user's (chain, draw, ...) arrays against the model, and label them."""
        if self.starts_from_data != ("jump_off_gap" in values):
            raise InputError("jump_off = 'observed' and a fit's 'jump_off_gap' go together")
        return parameters.dataset_from_user(self.structure, self, values, grid)

    def preview(self, experience: Data) -> Posterior:
        return self._fitter(experience).preview()

    def restricted_to(self, experience: Experience) -> Self:
        years = experience.years
        jump_years = None
        if self.jump_years is not None:
            jump_years = [year for year in self.jump_years if year in years]
        shocks = {name: table for name, table in self.shocks.items() if table.keys() & {*years[1:]}}
        priors = {name: prior for name, prior in self.priors.items() if name != "shock"}
        if shocks and "shock" in self.priors:
            priors["shock"] = self.priors["shock"].subset([name in shocks for name in self.shocks])
        model = self.replace(jump_years=jump_years, shocks=shocks, priors=priors)
        return super(AgePeriodCohort, model).restricted_to(experience)

    def model_variables(self, fit: Posterior) -> xr.Dataset:
        return free_variables(self, fit)

    def priors_in_use(self, posterior: Posterior) -> dict[str, PriorInUse]:
        by_name: dict[str, PriorInUse] = {}
        for population, part in posterior.by_population.items():
            if self.is_coherent and by_name:  # A departure's priors are not those of a walk.
                break
            model = self.replace(jump_years=None)
            cells = Fitter.from_experience(model, part.experience, population).cells
            priors = default_priors(cells, self) | self.priors
            prefix = f"{population}." if population else ""
            for name, prior in pair_priors_with_draws(
                priors, parameters.draws_by_prior_name(part.draws)
            ).items():
                by_name[prefix + name] = prior
        return by_name

    def dynamics(self, posterior: Posterior, settings: ProjectionSettings) -> FactorWalk:
        walk = factor_walk(
            self.structure,
            LINKS[self.link],
            posterior.draws,
            posterior.grid,
            settings,
            options=self,
            fixed_cohorts=self._cohorts_are_fixed,
        )
        return replace(walk, conventional_direction=self.conventional_direction)

    def joint_dynamics(self, walks: Mapping[str, FactorWalk], posterior: Posterior) -> JointWalk:
        return joint_walk(walks, posterior, is_coherent=self.is_coherent)

    def assumptions(
        self, posterior: Posterior, dynamics: Dynamics, indices: Collection[Index]
    ) -> Iterator[str]:
        yield from super().assumptions(posterior, dynamics, indices)
        if isinstance(dynamics, FactorWalk) and posterior.best_estimate_table is None:
            yield from living_cohort_notes(dynamics, indices)

    def reexpressed(self, posterior: Posterior, **constraints: Any) -> xr.Dataset:
        """Return a fit's draws under other identifying constraints, the keys of `Constraints`."""
        assert posterior.residuals is not None
        birth_years = posterior.fitted_coords["year"] - posterior.fitted_coords["age"][:, None]
        fitted_cohorts = np.unique(birth_years[posterior.residuals.notnull()])
        return Constraints(**constraints).apply(
            self.structure, posterior.draws, posterior.grid, fitted_cohorts
        )

    def factor_curves(self, draws: xr.Dataset) -> dict[str, xr.DataArray]:
        curves = {name: draws[name] for name in ("alpha", "beta") if name in draws}
        for name in ("kappa", "drift"):
            if (history := draws.get(f"{name}_history")) is None:
                continue
            if "factor" in history.dims:
                factors = history["factor"].to_numpy()
                curves |= {f"{name}[{k}]": history.sel(factor=k) for k in factors}
            else:
                curves[name] = history
        return curves

    def charts(self, posterior: Posterior) -> Charts:
        from bayeslong.charts import fit

        charts: Charts = {"factors": partial(fit.estimates, self.factor_curves(posterior.draws))}
        if self.structure.cohort_effect:
            charts["cohort_effects"] = partial(self._plot_cohort_effects, posterior)
        return charts

    def _plot_cohort_effects(self, posterior: Posterior, target: Any) -> Any:
        """Plot the fitted cohort effects, and the mean and sd of the projected ones."""
        from bayeslong.charts import fit

        settings = ProjectionSettings()
        cohorts = self.dynamics(posterior.thinned(settings.draws), settings).cohorts
        assert cohorts is not None
        coords = {"cohort": posterior.year - cohorts.ages}
        variance = cohorts.variance(0).mean(axis=0) + cohorts.mean.var(axis=0)
        mean = xr.DataArray(cohorts.mean.mean(axis=0), coords)
        sd = xr.DataArray(np.sqrt(variance), coords)
        return fit.cohort_effects(posterior.reexpressed().draws["gamma"], mean, sd, target)

    @property
    def _cohorts_are_fixed(self) -> bool:
        """Whether each fitted cohort keeps its estimated effect in a projection."""
        return self.living_cohorts == "fixed"

    @property
    def _prior_names(self) -> list[str]:
        names = [*prior_names(self.structure), *self.trend_parameters]
        if self.jumps:
            names.append("jump_shape")
        return names

    def _classical_fit(self, data: Data) -> Posterior:
        return self._fitter(data).fit_classical()

    def _fitter(self, data: Data) -> Fitter | JointFitter:
        """Return the fitter of one population, or of several if the data or the model need it."""
        if isinstance(data, Mapping) or self.is_coherent:
            return JointFitter.from_experiences(self, data)
        return Fitter.from_experience(self, data)


def document_shared_options(preset: _ModelClass) -> _ModelClass:
    """Copy the Parameters of `AgePeriodCohort` into a preset's docstring, before its References."""
    if preset.__doc__ is None or AgePeriodCohort.__doc__ is None:  # Python was run with -OO.
        return preset
    shared_options = inspect.cleandoc(AgePeriodCohort.__doc__).partition(_PARAMETERS_HEADING)[2]
    head, heading, tail = inspect.cleandoc(preset.__doc__).partition(_REFERENCES_HEADING)
    if _PARAMETERS_HEADING not in head:
        head += _PARAMETERS_HEADING
    preset.__doc__ = f"{head.rstrip()}\n{shared_options}\n\n{heading}{tail}"
    return preset
