"""What all families of mortality models share, and what each has to supply."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayeslong.core.errors import InputError
from bayeslong.core.tasks import Task, check_results
from bayeslong.core.types import Bools, Floats
from bayeslong.core.user_code import class_path, code_digest, is_built_in
from bayeslong.data.experience import Experience
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import Index
from bayeslong.inference.diagnostics import Diagnostics
from bayeslong.inference.estimator import Estimator
from bayeslong.inference.fitted import SAMPLE
from bayeslong.inference.priors import PriorInUse
from bayeslong.inference.sampling import Sampling
from bayeslong.inference.summary import convergence, count_draws
from bayeslong.mortality import registry
from bayeslong.mortality.exclusions import Exclusions
from bayeslong.mortality.grid import AgeYearGrid
from bayeslong.mortality.posterior import Posterior
from bayeslong.mortality.settings import ProjectionSettings
from bayeslong.mortality.user_draws import ignored_variables

#: Charts by name. Each takes the figure or axes to draw in, or None, and returns its axes.
Charts = dict[str, Callable[..., Any]]
#: The experience of one population, or of several by name.
Data = Experience | Mapping[str, Experience]

#: The error message for a model that is given several populations and cannot fit them together.
SEVERAL_POPULATIONS_UNSUPPORTED = (
    "several populations need a model with period factors and no cohort effect, such as "
    "'lee_carter', 'cbd' or 'li_lee'; or for cohort effects 'apci'"
)
# Enough to give draws of the right shape, which is all that a preview needs.
_PREVIEW_SAMPLING = Sampling(draws=10, tune=100, chains=1)


class MortalityModel(Estimator[Any, Posterior], Exclusions):
    """The base class of a family of mortality models.

    A `Posterior` delegates to its model everything that depends on the family.

    A subclass must write two methods: `_bayesian_fit`, which turns experience into a `Posterior`,
    and `dynamics`, which turns that posterior's draws into future mortality. Every other member has
    a default. Defining the subclass enters it in the registry, so its saved fits can be loaded.
    A user's own model is simpler to write as a subclass of `Model`.
    """

    #: Whether a projection starts from the last observed rates, and not from a fitted surface.
    starts_from_data: ClassVar[bool] = False

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        registry.register(cls)

    @abstractmethod
    def dynamics(self, posterior: Posterior, settings: ProjectionSettings) -> Dynamics:
        """Return the distribution of future mortality in each of a posterior's draws.

        The `settings` give the valuation year, and the age at which the life table ends.
        """

    # Fitting

    @property
    def is_sampled(self) -> bool:
        """Whether fitting this model runs a sampler."""
        return self.method == "bayesian"

    def from_parameters(self, **values: Any) -> Posterior:
        """Make a posterior of one draw from known parameters."""
        raise InputError(f"the model {self.kind!r} cannot be given known parameters")

    def preview(self, experience: Any) -> Posterior:
        """Return a quick, rough fit, with which a study is checked before the real fit is run."""
        return self.fitted(experience, _PREVIEW_SAMPLING)

    def with_defaults_for(self, experience: Any) -> Self:
        """Return the model with its data-dependent defaults filled in for an experience."""
        return self

    def restricted_to(self, experience: Experience) -> Self:
        """Return the model without its settings for years and cohorts that an experience lacks.

        A backtest needs this, since excluding a year that is not in the data is an error.
        """
        years, ages = experience.years, experience.ages
        born = range(years[0] - ages[-1], years[-1] - ages[0] + 1)
        return self.replace(
            exclude_years=[year for year in self.exclude_years if year in years],
            exclude_cohorts=[year for year in self.exclude_cohorts if year in born],
            exclude_cells=[(age, year) for age, year in self.exclude_cells if year in years],
        )

    def tasks(self, data: Data, run: Sampling, *, progress: bool) -> list[Task]:
        """Return the parts of a fit that can run on different workers. By default there is one."""
        return [Task("", partial(self.fitted, data, run, progress=progress))]

    def combine_results(self, data: Data, results: Sequence[Any]) -> Posterior:
        """Make the posterior from the results of the fit's `tasks`."""
        check_results(results)
        return results[0]

    @property
    def _prior_names(self) -> list[str]:
        """The parameters whose priors a user may replace. By default there are none."""
        return []

    def _classical_fit(self, data: Any, /) -> Posterior:
        raise InputError(f"the model {self.kind!r} has no classical fit")

    def _posterior_from_draws(
        self, draws: xr.Dataset, grid: AgeYearGrid, supplied: xr.Dataset, known: Collection[str]
    ) -> Posterior:
        """Make the posterior of a user's own draws. Warn of poor convergence and unused variables.

        Parameters
        ----------
        draws, grid
            The parameters in the model's own layout, and the ages and year that they cover.
        supplied
            The draws as the user gave them.
        known
            The variables that the model recognises. They are checked for convergence, and a note
            names all the other variables of `supplied`.
        """
        ignored = ignored_variables(supplied, known)
        table = convergence(supplied.drop_vars(ignored))
        diagnostics = Diagnostics.from_convergence(table, divergences=None)
        notes = (self._note_on_ignored(ignored),) if ignored else ()
        posterior = Posterior(self, draws, grid, diagnostics=diagnostics, notes=notes)
        posterior.warn()
        return posterior

    def _note_on_ignored(self, names: Sequence[str]) -> str:
        """Return a note that lists the ignored variables `names`, and describes the model."""
        return (
            f"These variables of the draws are ignored: {', '.join(names)}. Projections and prices "
            f"follow the dynamics of the model {self.kind!r} alone. {self.describe(fitted=False)}"
        )

    # Storage

    @property
    def required_names(self) -> list[str]:
        """The variables whose absence from a stored fit shows that the file is damaged."""
        return []

    def to_table(self) -> dict[str, Any]:
        """Return the model's kind and settings as plain data.

        For a user's own class the table also holds the class's module and name, the formula, and a
        hash of its code.
        """
        table = super().to_table()
        if not is_built_in(type(self)):
            table[registry.CLASS_KEY] = class_path(type(self))
            table[registry.FORMULA_KEY] = self.formula
            table[registry.CODE_KEY] = code_digest(type(self))
        return table

    # Reporting

    @property
    def formula(self) -> str:
        """The model's equation, or by default its kind."""
        return self.kind

    @property
    def closure(self) -> str:
        """How rates above the fitted ages are obtained, as a clause for the report."""
        return "the rates are those that the model gives"

    @property
    def headline_variables(self) -> Collection[str] | None:
        """The variables that a short summary shows. By default it shows all the short ones."""
        return None

    @property
    def allows_for_trend_risk(self) -> bool:
        """Whether the model's future may hold more than a random walk with a constant drift."""
        return False

    def describe(self, *, fitted: bool) -> str:
        """Say in a few sentences what the model is, and how it was `fitted` if it was.

        The default description is the first line of the class's docstring.
        """
        docstring = (type(self).__doc__ or f"The model is {self.kind}.").strip()
        return docstring.partition("\n")[0]

    def assumptions(
        self, posterior: Posterior, dynamics: Dynamics, indices: Collection[Index]
    ) -> Iterator[str]:
        """Yield the report's sentences on what a projection of some indices assumes."""
        yield from ()

    def drifts_as_improvements(self, posterior: Posterior) -> dict[str, Floats]:
        """Return by name the draws of any drifts, each as the yearly fall in rates it means."""
        return {}

    def fitted_rates(self, posterior: Posterior) -> xr.DataArray:
        """Return a fit's central death rates by `chain`, `draw`, `age` and `year`.

        This method is called only for a posterior that has `residuals`.
        """
        raise InputError(f"the model {self.kind!r} gives no fitted rates")

    def deviance_residuals(self, posterior: Posterior) -> xr.DataArray:
        """Return a fit's deviance residuals by `age` and `year`.

        By default they are its `residuals`, as they are for any model with normal errors.
        """
        assert posterior.residuals is not None
        return posterior.residuals.rename("deviance_residual")

    def charts(self, posterior: Posterior) -> Charts:
        """Return the family's own charts of a fit."""
        return {}

    def observation_noise(self, draws: xr.Dataset) -> tuple[Floats, Bools]:
        """Describe how observed rates scatter about the model's, for scoring a forecast.

        Returns
        -------
        sd : (draw,)
            The standard deviation of a log rate about the model's. It is 0 by default.
        is_counted : (draw,)
            Whether the Poisson noise of counting deaths adds to that, as it does by default.
        """
        count = count_draws(draws)
        return np.zeros(count), np.ones(count, dtype=bool)

    def priors_in_use(self, posterior: Posterior) -> dict[str, PriorInUse]:
        """Return the priors whose effect on prices can be measured, with the draws of each."""
        return {}

    def log_priors(self, fit: Posterior) -> xr.Dataset:
        shape = [fit.draws.sizes[dim] for dim in SAMPLE]
        densities = {
            name: (SAMPLE, prior.log_density(prior.values).reshape(shape))
            for name, prior in self.priors_in_use(fit).items()
            if prior.applies.all()
        }
        return xr.Dataset(densities, fit.sample)

    def preset_comparison(self, posterior: Posterior) -> pd.DataFrame | None:
        """Return a table that compares the fits of the family's presets to a posterior's data.

        Return None, as by default, if the report should show no such table.
        """
        return None


def check_experience(experience: object) -> None:
    """Refuse an argument that is not the `Experience` of one population."""
    if isinstance(experience, Mapping):
        raise InputError(SEVERAL_POPULATIONS_UNSUPPORTED)
    if not isinstance(experience, Experience):
        raise InputError("fit an Experience, as read_experience and load_dataset return it")
