"""What the models with a predictor of age, period and cohort effects have in common."""

import warnings
from abc import abstractmethod
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Literal, Protocol, Self

import numpy as np
import xarray as xr

from bayeslong.core.errors import InputError
from bayeslong.core.types import Bools, Floats
from bayeslong.data.experience import Experience
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.factor.joint import JointWalk
from bayeslong.dynamics.factor.links import LINKS
from bayeslong.dynamics.factor.walk import FactorWalk
from bayeslong.dynamics.indices import Index
from bayeslong.inference.observations import Observations
from bayeslong.inference.sampling import Sampling
from bayeslong.mortality.base import Data, MortalityModel
from bayeslong.mortality.cell_observations import noise_of_observed_rates
from bayeslong.mortality.closure import closure_notes
from bayeslong.mortality.gapc import goodness_of_fit
from bayeslong.mortality.gapc.drifts import drifts_as_improvements
from bayeslong.mortality.gapc.fitted_predictor import predictor_at
from bayeslong.mortality.gapc.structure import Structure
from bayeslong.mortality.grid import AgeYearGrid
from bayeslong.mortality.posterior import Posterior
from bayeslong.mortality.settings import ProjectionSettings


class BayesianFitter(Protocol):
    """A model together with the cells of some data, ready to be sampled."""

    @property
    def labelled_data(self) -> xr.DataArray:
        """The observed variable of the plain PyMC model, with each cell's labels."""

    def build(self, *, whiten: bool) -> Any:
        """Return the `pm.Model`, in whitened coordinates or in the plain ones."""

    def fit_bayesian(self, run: Sampling, progress: bool) -> Posterior:
        """Sample the whitened model, and return the posterior with its diagnostics."""

    def posterior_from_trace(self, trace: xr.Dataset, seed: int) -> Posterior:
        """Make a posterior, without diagnostics, from draws of either form of the PyMC model."""


class FactorModel(MortalityModel):
    """A model whose predictor is a `Structure`, and whose future is a `FactorWalk`.

    Such models can be stacked, fitted to several populations, and centred on a table.
    """

    #: Whether later populations depart from the first, and come back to it.
    is_coherent: ClassVar[bool] = False

    link: Literal["log", "logit"] = "log"
    likelihood: Literal["gaussian", "poisson", "binomial", "negative_binomial"] | None = None

    @abstractmethod
    def structure_on(self, grid: AgeYearGrid) -> Structure:
        """Return the terms of the predictor at the ages of a grid."""

    @abstractmethod
    def jump_years_in(self, experience: Experience) -> tuple[int, ...]:
        """Return the years of an experience that have a jump, as given or as found in the data."""

    @abstractmethod
    def dynamics(self, posterior: Posterior, settings: ProjectionSettings) -> FactorWalk: ...

    @abstractmethod
    def joint_dynamics(self, walks: Mapping[str, FactorWalk], posterior: Posterior) -> JointWalk:
        """Join the populations' own dynamics, given the joint posterior of the same draws."""

    @abstractmethod
    def factor_curves(self, draws: xr.Dataset) -> dict[str, xr.DataArray]:
        """Return the draws of the effects that a chart of one population's fit shows, by name."""

    @abstractmethod
    def _fitter(self, data: Data) -> BayesianFitter:
        """Return the fitter of the model to some data."""

    def build(self, experience: Data, *, whiten: bool = False) -> Any:
        """Return the PyMC model, to inspect, extend or sample in your own way.

        Parameters
        ----------
        experience : Experience, or dict of str to Experience
            The data of one population, or of several by name.
        whiten : bool, default False
            Whether to use the coordinates that `fit` samples. The posterior is the same, and far
            quicker to explore, but the model is then of no use for predictive draws.

        Returns
        -------
        pymc.Model
            Its variables are named like the priors, and `kappa_history` holds the period factors by
            `year` and `factor`. With several populations the names are like `male.drift`.
            The observed variable is `deaths`, or `rates` under the Gaussian likelihood. Give any
            sampler's result to `from_draws`.

        Examples
        --------
        >>> import bayeslong as bl
        >>> experience = bl.load_dataset("denmark", sex="male", ages=(60, 89))
        >>> "kappa_history" in bl.CBD().build(experience).named_vars
        True
        """
        return self._fitter(experience).build(whiten=whiten)

    def with_defaults_for(self, experience: Data) -> Self:
        if self.likelihood:
            return self
        experiences = experience.values() if isinstance(experience, Mapping) else [experience]
        has_counts = all(data.has_counts for data in experiences)
        return self.replace(likelihood="negative_binomial" if has_counts else "gaussian")

    def observation_noise(self, draws: xr.Dataset) -> tuple[Floats, Bools]:
        return noise_of_observed_rates(draws)

    def deviance_residuals(self, posterior: Posterior) -> xr.DataArray:
        return goodness_of_fit.deviance_residuals(self, posterior)

    def observations(self, fit: Posterior, rng: np.random.Generator) -> list[Observations]:
        return [goodness_of_fit.observations(self, fit, rng)]

    def assumptions(
        self, posterior: Posterior, dynamics: Dynamics, indices: Collection[Index]
    ) -> Iterator[str]:
        if posterior.best_estimate_table is None:
            yield from closure_notes(posterior.grid.ages, dynamics, indices, self.closure)

    def drifts_as_improvements(self, posterior: Posterior) -> dict[str, Floats]:
        structure = self.structure_on(posterior.grid)
        return drifts_as_improvements(structure, posterior.draws, posterior.grid, self.priors)

    def fitted_rates(self, posterior: Posterior) -> xr.DataArray:
        ages, years = np.meshgrid(*posterior.fitted_coords.values(), indexing="ij")
        structure = self.structure_on(posterior.grid)
        eta = predictor_at(structure, posterior.draws, posterior.grid, ages.ravel(), years.ravel())
        return posterior.label_rates(LINKS[self.link].force(eta))

    def _bayesian_fit(self, data: Data, run: Sampling, progress: bool) -> Posterior:
        return self._fitter(data).fit_bayesian(run, progress)

    def _sampled_model(self, data: Data, names: Collection[Any]) -> Any:
        from bayeslong.mortality.gapc.pymc_model import WHITENED_NAME

        return self.build(data, whiten=WHITENED_NAME in names)

    def _fit_from_trace(self, data: Data, trace: xr.Dataset, seed: int) -> Posterior:
        return self._fitter(data).posterior_from_trace(trace, seed)

    def _sample_prior(
        self, data: Data, draws: int, seed: int
    ) -> tuple[xr.Dataset, list[Observations]]:
        from bayeslong.inference import forward

        fitter = self._fitter(data)
        model = fitter.build(whiten=False)
        if any(potential.name.endswith("beta_prior") for potential in model.potentials):
            raise InputError(
                "beta can be drawn under its constraints only if its prior is Normal(mu, sigma)"
            )
        # The one other potential is the likelihood of the years with a jump, which is no prior.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The effect of Potentials")
            prior, (cells,) = forward.sample_prior(model, draws, seed)
        return prior, [replace(cells, observed=fitter.labelled_data)]
