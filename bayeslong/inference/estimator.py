"""What every model of data can do: take priors, and be fitted in either of two ways."""

from abc import abstractmethod
from dataclasses import replace
from typing import Generic, Literal, Self, TypeVar

from pydantic import Field, model_validator

from bayeslong.core.errors import unknown
from bayeslong.core.spec import Spec
from bayeslong.core.threads import one_blas_thread
from bayeslong.inference.fitted import Fitted
from bayeslong.inference.priors import Prior
from bayeslong.inference.sampling import Sampling

Data = TypeVar("Data")
Fit = TypeVar("Fit", bound=Fitted)


class Estimator(Spec, Generic[Data, Fit]):
    """A model with a Bayesian and a classical `method`, whose `priors` can be replaced."""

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
        data: Data,
        *,
        seed: int = 0,
        draws: int = 2000,
        tune: int = 500,
        chains: int = 4,
        progress: bool = True,
    ) -> Fit:
        """Fit the model, check the fit, and warn of anything that falls short.

        Parameters
        ----------
        data
            An `Experience` for a model of mortality, or several by name; or `Yields` for a curve.
        seed
            Fixes the result.
        draws, tune, chains
            The kept and the tuning steps of each chain, and the number of chains.
        progress
            Whether to show progress bars in a terminal or a notebook.
        """
        run = Sampling(draws=draws, tune=tune, chains=chains, seed=seed)
        posterior = self.fitted(data, run, progress=progress)
        posterior.warn()
        return posterior

    def fitted(self, data: Data, run: Sampling, *, progress: bool = False) -> Fit:
        """Do what `fit` does, without its warnings."""
        with one_blas_thread():
            if self.method == "bayesian":
                return self._bayesian_fit(data, run, progress)
            fit = self._classical_fit(data)
        if self.priors:
            return replace(fit, notes=(*fit.notes, "A classical fit does not use the priors."))
        return fit

    @property
    @abstractmethod
    def _prior_names(self) -> list[str]: ...

    @abstractmethod
    def _classical_fit(self, data: Data, /) -> Fit: ...

    @abstractmethod
    def _bayesian_fit(self, data: Data, run: Sampling, progress: bool, /) -> Fit: ...
