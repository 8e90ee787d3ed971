"""What every mortality model can do: be fitted, be given its parameters, and be projected."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayeslong.core.errors import InputError
from bayeslong.core.tasks import Task, check_results
from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.data.experience import Experience
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import Index
from bayeslong.inference.diagnostics import Diagnostics
from bayeslong.inference.estimator import Estimator
from bayeslong.inference.priors import PriorInUse
from bayeslong.inference.sampling import Sampling
from bayeslong.inference.summary import convergence, count_draws
from bayeslong.mortality.exclusions import Exclusions
from bayeslong.mortality.gapc.constraints import Constraints
from bayeslong.mortality.grid import Anchors
from bayeslong.mortality.posterior import Posterior
from bayeslong.mortality.settings import Outlook

# Each takes the matplotlib `figure` to draw on, or None, and returns the axes.
Charts = dict[str, Callable[..., Any]]
# One population, or several by name.
Data = Experience | Mapping[str, Experience]

SEVERAL_NEED = (
    "several populations need a model with period factors and no cohort effect, such as "
    "'lee_carter', 'cbd' or 'li_lee'"
)


class Model(Estimator[Any, Posterior], Exclusions):
    """A family of mortality models. A `Posterior` leaves to it all that depends on the family."""

    #: Whether a projection starts from the last observed rates, and not from a fitted surface.
    starts_from_data: ClassVar[bool] = False

    @property
    @abstractmethod
    def formula(self) -> str:
        """The model's equation."""

    @property
    @abstractmethod
    def closure(self) -> str:
        """How rates above the fitted ages are obtained, in words."""

    @property
    @abstractmethod
    def required_names(self) -> list[str]:
        """The parameters without which there is no projection."""

    @abstractmethod
    def describe(self, *, fitted: bool) -> str:
        """Say in a few sentences what the model is, and how it was `fitted` if it was."""

    @abstractmethod
    def from_parameters(self, **values: Any) -> Posterior:
        """Make a posterior of one draw from known parameters."""

    @abstractmethod
    def preview(self, experience: Any) -> Posterior:
        """Return a rough one-draw fit, against which a study is checked before sampling."""

    @abstractmethod
    def suited_to(self, experience: Any) -> Self:
        """Return the model with the defaults that depend on the data resolved."""

    @abstractmethod
    def dynamics(self, draws: xr.Dataset, anchors: Anchors, outlook: Outlook) -> Dynamics:
        """Return the law of future mortality in some draws."""

    @abstractmethod
    def assumptions(
        self, posterior: Posterior, dynamics: Dynamics, indices: Collection[Index]
    ) -> Iterator[str]:
        """Say what the projection of some indices rests on besides the fit."""

    @abstractmethod
    def fitted_rates(self, posterior: Posterior) -> xr.DataArray:
        """Return a fit's central death rates by `chain`, `draw`, `age` and `year`."""

    @abstractmethod
    def charts(self, posterior: Posterior) -> Charts:
        """Return the family's own charts of a fit."""

    @property
    def is_sampled(self) -> bool:
        """Whether a fit takes a sampler."""
        return self.method == "bayesian"

    def tasks(self, data: Data, run: Sampling, *, progress: bool) -> list[Task]:
        """Return the independent parts of a fit."""
        return [Task("", partial(self.fitted, data, run, progress=progress))]

    def assembled(self, data: Data, results: Sequence[Any]) -> Posterior:
        """Make the posterior from the results of the `tasks`."""
        check_results(results)
        return results[0]

    def restricted_to(self, experience: Experience) -> Self:
        """Return the model without whatever it says of years and cohorts that some data lack."""
        years, ages = experience.years, experience.ages
        born = range(years[0] - ages[-1], years[-1] - ages[0] + 1)
        return self.replace(
            exclude_years=[year for year in self.exclude_years if year in years],
            exclude_cohorts=[year for year in self.exclude_cohorts if year in born],
            exclude_cells=[(age, year) for age, year in self.exclude_cells if year in years],
        )

    def scatter(self, draws: xr.Dataset) -> tuple[Floats, Bools]:
        """Return by draw the sd of a log rate about the fit, and whether counting adds to it."""
        count = count_draws(draws)
        return np.zeros(count), np.ones(count, dtype=bool)

    @abstractmethod
    def priors_in_use(self, posterior: Posterior) -> dict[str, PriorInUse]:
        """Return the priors of a sampled fit's processes and noise, with the draws of each."""

    def owners(self, draws: xr.Dataset) -> Ints | None:
        """Return which of several models each draw is from, if there are several."""
        return None

    def presets_beside(self, posterior: Posterior) -> pd.DataFrame | None:
        """Tabulate the family's presets on a fit's data, if a report should show them."""
        return None

    def reexpressed(self, posterior: Posterior, constraints: Constraints) -> xr.Dataset:
        """Return a fit's draws under other constraints."""
        raise InputError(f"the model {self.kind!r} has no constraints to change")

    def _given(self, draws: xr.Dataset, anchors: Anchors, ignored: Sequence[str]) -> Posterior:
        """Check a user's own draws like those of a fit, and note the `ignored` variables."""
        diagnostics = Diagnostics.judge(convergence(draws), divergences=None)
        notes = (self._note_on_ignored(ignored),) if ignored else ()
        posterior = Posterior(self, draws, anchors, diagnostics=diagnostics, notes=notes)
        posterior.warn()
        return posterior

    def _note_on_ignored(self, names: Sequence[str]) -> str:
        """Name some variables that the model has no use for, and the dynamics that it assumes."""
        return (
            f"These variables of the draws are ignored: {', '.join(names)}. Projections and prices "
            f"follow the dynamics of the model {self.kind!r} alone. {self.describe(fitted=False)}"
        )


def check_experience(experience: object) -> None:
    """Refuse anything else in the place of an `Experience`."""
    if isinstance(experience, Mapping):
        raise InputError(SEVERAL_NEED)
    if not isinstance(experience, Experience):
        raise InputError("fit an Experience, as read_experience and load_dataset return it")
