"""`Model`, the base class of a user's own model of mortality."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr
from pydantic import model_validator

from bayeslong.core.errors import InputError
from bayeslong.core.types import Bools, Floats
from bayeslong.data.experience import Experience
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import Index
from bayeslong.dynamics.user_defined import UserDynamics
from bayeslong.inference.observations import Observations
from bayeslong.inference.priors import PriorInUse
from bayeslong.inference.sampling import Sampling, sample
from bayeslong.mortality.base import Charts, MortalityModel, check_experience
from bayeslong.mortality.cell_observations import noise_of_observed_rates
from bayeslong.mortality.closure import NO_IMPROVEMENT_AGE, SLOPE_AGES, closure_notes
from bayeslong.mortality.posterior import Posterior
from bayeslong.mortality.settings import ProjectionSettings
from bayeslong.mortality.user_defined import fitting, observed_variables
from bayeslong.mortality.user_defined.rates import DeathRates, as_parameters


class Model(MortalityModel):
    """The base class of your own model of mortality.

    A subclass writes `build`, which returns a plain PyMC model, and `death_rates`, which turns its
    draws and standard normal innovations into rates. It sets `innovations_per_year`, and declares
    any options as annotated fields. It can then be fitted, saved, projected, priced, hedged,
    backtested and reported on like a built-in model.

    Attributes
    ----------
    innovations_per_year : int
        The number of independent standard normals that the future takes in each year. Each has its
        own market price of risk, which lowers its mean.
    holds_at_all_ages : bool, default False
        Whether `death_rates` is a formula that also holds above the fitted ages. Otherwise it is
        asked only for those, and the table is closed as it is for `LeeCarter`.
    conventional_direction : tuple of float, optional
        The direction of the price of risk when the quotes are too few to settle it, with a number
        for each innovation. By default the direction is "minimal".

    Examples
    --------
    >>> import numpy as np
    >>> import bayeslong as bl
    >>> class Gompertz(bl.Model):
    ...     innovations_per_year = 1
    ...     holds_at_all_ages = True
    ...
    ...     def build(self, experience):
    ...         import pymc as pm
    ...         table = experience.table
    ...         with pm.Model(coords={"age": experience.ages, "year": experience.years}) as model:
    ...             level = pm.Normal("level", -3, 2, dims="year")
    ...             slope = pm.Normal("slope", 0.1, 0.05)
    ...             step = pm.Normal.dist(pm.Normal("drift", 0, 0.1), pm.HalfNormal("sigma", 0.1))
    ...             pm.Potential("walk", pm.logp(step, level[1:] - level[:-1]))
    ...             log_m = level + slope * (experience.ages[:, None] - 75)
    ...             mean = table["exposure"].to_numpy() * pm.math.exp(log_m)
    ...             deaths = table["deaths"].to_numpy().round()
    ...             pm.Poisson("deaths", mean, observed=deaths, dims=("age", "year"))
    ...         return model
    ...
    ...     def death_rates(self, experience, draws, innovations):
    ...         level, first_year = list(draws["level"]), experience.years[0]
    ...         for (z,) in innovations:
    ...             level.append(level[-1] + draws["drift"] + draws["sigma"] * z)
    ...         def rate(age, year):
    ...             return np.exp(level[year - first_year] + draws["slope"] * (age - 75))
    ...         return rate
    >>> experience = bl.load_dataset("denmark", sex="male", ages=(70, 79))
    >>> posterior = Gompertz().fit(experience, draws=500)
    >>> posterior.project().survival(70).dims
    ('chain', 'draw', 'path', 'time')
    """

    keeps_added_variables: ClassVar[bool] = True
    innovations_per_year: ClassVar[int]
    holds_at_all_ages: ClassVar[bool] = False
    conventional_direction: ClassVar[tuple[float, ...] | None] = None

    @model_validator(mode="before")
    @classmethod
    def _check_options(cls, terms: dict[str, Any]) -> dict[str, Any]:
        """Refuse the options of the built-in models, which a user's `build` would ignore."""
        for name, field in MortalityModel.model_fields.items():
            if terms.get(name) and terms[name] != field.default:
                raise ValueError(
                    f"{name!r} is for the built-in models. In yours, `build` alone decides the "
                    "priors and the cells"
                )
        return terms

    @model_validator(mode="after")
    def _check_class(self) -> Self:
        """Refuse a class that lacks `innovations_per_year`, or whose direction does not suit it."""
        count = getattr(self, "innovations_per_year", None)
        if not isinstance(count, int) or count < 1:
            raise ValueError(
                f"the class {type(self).__name__} should set innovations_per_year to the number of "
                "standard normals that death_rates takes for each year"
            )
        if self.conventional_direction is not None and len(self.conventional_direction) != count:
            raise ValueError(f"conventional_direction should have {count} entries")
        return self

    @abstractmethod
    def build(self, experience: Experience) -> Any:
        """Return the PyMC model of one population's data.

        Parameters
        ----------
        experience : Experience
            The data, by single years of age. Its `table` has `deaths`, `exposure` and `m` by `age`
            and `year`.

        Returns
        -------
        pymc.Model
            Any model. Name its dimensions `age`, `year` and `cohort` to have them charted. Scalars
            named `overdispersion` or `noise_sd`, as in the built-in models, are taken for the
            scatter of the observed rates in residuals and backtests.
        """

    @abstractmethod
    def death_rates(
        self, experience: Experience, draws: Mapping[str, Floats], innovations: Floats
    ) -> Callable[[int, int], Floats]:
        """Return a function that gives the central death rate m at an age, in a calendar year.

        Write it as if for one draw and one path. Every array has two further axes at its end, for
        draws and paths, which NumPy broadcasts. Draw no random numbers: make any shock from the
        innovations.

        Parameters
        ----------
        experience : Experience
            The data that were fitted.
        draws : dict of str to array
            The free and the deterministic variables of `build`, each with its own axes and then
            (draw, 1). So `draws["kappa"][-1]` is the last year's `kappa` in every draw.
        innovations : (year, factor, draw, path) array
            Independent standard normals for each year after the data, of which there may be none.
            `factor` has the length `innovations_per_year`.

        Returns
        -------
        callable
            It takes a whole age and a year, and returns an array that broadcasts to (draw, path).
            The year is one of the data, or one that the innovations reach. It is called only for
            the cells that are needed.
        """

    def from_draws(self, draws: Any, *, experience: Experience) -> Posterior:
        """Make a whole posterior from any sampler's result on `build(experience)`, altered or not.

        Parameters
        ----------
        draws : arviz.InferenceData, xarray.DataTree or xarray.Dataset
            The sampler's result, or its group `posterior`. All its variables are kept.
        experience : Experience
            The data that the model was built for.

        Returns
        -------
        Posterior
        """
        return self._from_outside_sampler(draws, experience, seed=0)

    @property
    def closure(self) -> str:
        if self.holds_at_all_ages:
            return "the model's own formula is continued"
        return (
            f"log m is continued at its slope over the last {SLOPE_AGES} ages, and improvements "
            f"fade linearly to nothing at age {NO_IMPROVEMENT_AGE}"
        )

    @property
    def allows_for_trend_risk(self) -> bool:
        return True

    def dynamics(self, posterior: Posterior, settings: ProjectionSettings) -> Dynamics:
        first_age, _ = posterior.grid.age_range
        settings.check_max_age_above(first_age)
        direction = self.conventional_direction
        return UserDynamics(
            death_rates=self._rates(posterior.experience),
            parameters=as_parameters(posterior.draws),
            price_of_risk=np.zeros((posterior.size, self.innovations_per_year)),
            conventional_direction=None if direction is None else tuple(direction),
            first_age=first_age,
            **settings.timing(posterior.year),
        )

    def assumptions(
        self, posterior: Posterior, dynamics: Dynamics, indices: Collection[Index]
    ) -> Iterator[str]:
        yield from closure_notes(posterior.grid.ages, dynamics, indices, self.closure)

    def fitted_rates(self, posterior: Posterior) -> xr.DataArray:
        return posterior.label_rates(self._rates(posterior.experience).fitted(posterior.draws))

    def deviance_residuals(self, posterior: Posterior) -> xr.DataArray:
        return fitting.deviance_residuals(self._rates(posterior.experience), posterior.draws)

    def observation_noise(self, draws: xr.Dataset) -> tuple[Floats, Bools]:
        return noise_of_observed_rates(draws)

    def observations(self, fit: Posterior, rng: np.random.Generator) -> list[Observations]:
        from bayeslong.inference import forward

        rates = self._rates(fit.experience)
        model = self.build(rates.experience)
        variables = forward.observations_in_draws(model, fit.draws, int(rng.integers(2**31)))
        fitted = rates.fitted(fit.draws)
        return [observed_variables.by_cell(each, rates.experience, fitted) for each in variables]

    def priors_in_use(self, posterior: Posterior) -> dict[str, PriorInUse]:
        from bayeslong.inference.priors import top_level_priors

        assert posterior.experience is not None
        return top_level_priors(self.build(posterior.experience), posterior.draws)

    def charts(self, posterior: Posterior) -> Charts:
        from bayeslong.charts import fit

        curves = fitting.curves_to_chart(posterior.draws)
        return {"factors": partial(fit.estimates, curves, unit="Posterior")} if curves else {}

    def _rates(self, experience: Experience | None) -> DeathRates:
        """Return `death_rates` for an experience, with checks and with the table closed."""
        assert experience is not None
        return DeathRates(
            self.death_rates, experience, self.innovations_per_year, self.holds_at_all_ages
        )

    def _checked_model(self, experience: Any) -> Any:
        """Build the PyMC model and try `death_rates` on it, so that a mistake costs no sampling."""
        from bayeslong.inference.libraries import pm

        check_experience(experience)
        if experience.band > 1 or experience.open_age is not None:
            raise InputError(
                f"your own model needs single years of age, which {experience} does not have; "
                "leave out 'band', and end 'ages' below any open age group"
            )
        model = self.build(experience)
        if not isinstance(model, pm.Model):
            raise InputError(f"build should return a pm.Model, not {model!r}")
        self._rates(experience).try_on(model)
        return model

    def _sampled_model(self, experience: Experience, names: Collection[Any]) -> Any:
        return self._checked_model(experience)

    def _bayesian_fit(self, experience: Any, run: Sampling, progress: bool) -> Posterior:
        trace, statistics = sample(self._checked_model(experience), run, progress=progress)
        return self._fit_from_trace(experience, trace, run.seed).with_diagnostics(statistics)

    def _fit_from_trace(self, experience: Experience, trace: xr.Dataset, seed: int) -> Posterior:
        fields = fitting.describe_fit(self.build(experience), self._rates(experience), trace)
        return Posterior(self, experience=experience, **fields)

    def _sample_prior(
        self, experience: Experience, draws: int, seed: int
    ) -> tuple[xr.Dataset, list[Observations]]:
        from bayeslong.inference import forward

        prior, variables = forward.sample_prior(self._checked_model(experience), draws, seed)
        return prior, [observed_variables.by_cell(each, experience) for each in variables]
