"""What every mortality model can do: be fitted, be given its parameters, and be projected."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterator
from typing import Any, ClassVar, Literal, Self

import xarray as xr
from pydantic import Field, model_validator

from bayeslong.core.errors import InputError, unknown
from bayeslong.data.experience import Experience
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import Index
from bayeslong.inference.diagnostics import Diagnostics
from bayeslong.inference.priors import Prior
from bayeslong.inference.sampling import Sampling
from bayeslong.inference.summary import convergence
from bayeslong.mortality.cells import Exclusions
from bayeslong.mortality.future import Outlook
from bayeslong.mortality.parameters import Anchors
from bayeslong.mortality.posterior import Posterior

# Each takes the matplotlib `figure` to draw on, or None, and returns the axes.
Charts = dict[str, Callable[..., Any]]


class Model(Exclusions):
    """A family of mortality models. A `Posterior` leaves to it all that depends on the family."""

    #: Whether a projection starts from the last observed rates, and not from a fitted surface.
    starts_from_data: ClassVar[bool] = False

    method: Literal["bayesian", "classical"] = "bayesian"
    priors: dict[str, Prior] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _known_priors(self) -> Self:
        for name in self.priors:
            if name not in self._prior_names:
                raise ValueError(f"priors: {unknown('parameter', name, self._prior_names)}")
        return self

    def fit(
        self,
        experience: Experience,
        *,
        seed: int = 0,
        draws: int = 2000,
        tune: int = 500,
        chains: int = 4,
        progress: bool = True,
    ) -> Posterior:
        """Fit the model, check the fit, and warn of anything that falls short.

        Parameters
        ----------
        experience
            The data.
        seed
            Fixes the result.
        draws, tune, chains
            The kept and the tuning steps of each chain, and the number of chains.
        progress
            Whether to show progress bars in a terminal or a notebook.
        """
        run = Sampling(draws=draws, tune=tune, chains=chains, seed=seed)
        if self.method == "classical":
            posterior = self._classical_fit(experience)
        else:
            posterior = self._bayesian_fit(experience, run, progress)
        posterior.warn()
        return posterior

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
    def from_parameters(self, **values: Any) -> Posterior:
        """Make a posterior of one draw from known parameters."""

    @abstractmethod
    def preview(self, experience: Experience) -> Posterior:
        """Return a rough one-draw fit, against which a study is checked before sampling."""

    @abstractmethod
    def suited_to(self, experience: Experience) -> Self:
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
    @abstractmethod
    def _prior_names(self) -> list[str]: ...

    @abstractmethod
    def _classical_fit(self, experience: Experience) -> Posterior: ...

    @abstractmethod
    def _bayesian_fit(self, experience: Experience, run: Sampling, progress: bool) -> Posterior: ...

    def _given(self, draws: xr.Dataset, anchors: Anchors) -> Posterior:
        """Check a user's own draws like those of a fit."""
        diagnostics = Diagnostics.judge(convergence(draws), divergences=None)
        posterior = Posterior(self, draws, anchors, diagnostics=diagnostics)
        posterior.warn()
        return posterior


def check_experience(experience: object) -> None:
    """Refuse anything else in the place of an `Experience`."""
    if not isinstance(experience, Experience):
        raise InputError("fit an Experience, as read_experience and load_dataset return it")
