"""The base class of the models that take priors, and have a Bayesian and a classical fit."""

from abc import abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Generic, Literal, Self, TypeVar

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from bayeslong.core.errors import InputError, unknown_name_message
from bayeslong.core.keywords import checks_keywords
from bayeslong.core.spec import Seed, Spec, Whole
from bayeslong.core.threads import one_blas_thread
from bayeslong.inference.arviz_data import make_container, observation_groups
from bayeslong.inference.fitted import Fitted
from bayeslong.inference.given import with_sample_dims
from bayeslong.inference.observations import Observations
from bayeslong.inference.priors import Prior
from bayeslong.inference.sampling import BackendChoice, Sampling

Data = TypeVar("Data")
Fit = TypeVar("Fit", bound=Fitted)


class _PriorSampling(Spec):
    """The arguments of `Estimator.prior_predictive`, checked for type and range."""

    draws: Annotated[Whole, Field(ge=1, le=100_000)]
    seed: Seed


class Estimator(Spec, Generic[Data, Fit]):
    """A model that can be fitted to data.

    Parameters
    ----------
    method : {"bayesian", "classical"}, default "bayesian"
        Whether `fit` samples the posterior, or finds one point estimate.
    priors : dict of str to Prior, optional
        Priors by parameter name, in place of the model's defaults.
    """

    #: Whether variables that a user added to the PyMC model stay among the draws.
    keeps_added_variables: ClassVar[bool] = False

    method: Literal["bayesian", "classical"] = "bayesian"
    priors: dict[str, Prior] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_prior_names(self) -> Self:
        """Refuse a prior whose name is not in `_prior_names`."""
        for name in self.priors:
            if name not in self._prior_names:
                raise ValueError(
                    f"priors: {unknown_name_message('parameter', name, self._prior_names)}"
                )
        return self

    @checks_keywords
    def fit(
        self,
        data: Data,
        *,
        seed: int = 0,
        draws: int = 2000,
        tune: int = 500,
        chains: int = 4,
        backend: BackendChoice = "auto",
        target_accept: float | Literal["auto"] = "auto",
        progress: bool = True,
    ) -> Fit:
        """Fit the model, check the fit, and warn of its notes and of any check that fails.

        A Bayesian fit samples the posterior with the No-U-Turn sampler (NUTS). A classical fit
        finds one point estimate, and does not use the sampler's settings.

        Parameters
        ----------
        data : Experience, dict of str to Experience, or Yields
            The deaths and exposures of one population, or of several by name, for a model of
            mortality. A history of yields for a model of the curve.
        seed : int, default 0
            The seed of the random numbers. With the same backend, it fixes the result.
        draws : int, default 2000
            The number of draws that each chain keeps, at least 10.
        tune : int, default 500
            The number of tuning steps that each chain takes first and discards, at least 10.
        chains : int, default 4
            The number of chains.
        backend : {"auto", "nutpie", "pymc"}, default "auto"
            The implementation of NUTS. "nutpie" compiles the model with Numba and runs nutpie's
            NUTS. "pymc" runs PyMC's own NUTS, one chain after another. "auto" runs nutpie's NUTS on
            a built-in gradient that needs no compiling. If the built-in gradient does not support
            the model, "auto" falls back to "nutpie", and says so in a note.
        target_accept : float or "auto", default "auto"
            The mean acceptance probability to which the step size is tuned, above 0 and below 1.
            A higher one gives shorter steps. "auto" is 0.8, and if any transition then diverges,
            the run is repeated once at 0.97.
        progress : bool, default True
            Whether to show progress bars in a terminal or a notebook.

        Returns
        -------
        Posterior or CurvePosterior
            The fit, whose `draws` have the dimensions `chain` and `draw`. A classical fit has one
            draw.

        Raises
        ------
        InputError
            If the data, a prior or a setting does not suit the model.

        Warns
        -----
        BayeslongWarning
            For each of the fit's `notes`, and if its `diagnostics` fail.

        References
        ----------
        Hoffman, M. D. and Gelman, A. (2014). The No-U-Turn sampler: adaptively setting path lengths
        in Hamiltonian Monte Carlo. Journal of Machine Learning Research 15, 1593-1623.

        Examples
        --------
        >>> import bayeslong as bl
        >>> data = bl.load_dataset("denmark", sex="male", ages=(70, 79))
        >>> posterior = bl.CBD().fit(data, draws=1000, chains=2, target_accept=0.9)
        >>> posterior.draws["drift"].shape
        (2, 1000, 2)
        >>> posterior.sample_stats.attrs["sampler"]
        'tape'
        """
        run = Sampling(
            draws=draws,
            tune=tune,
            chains=chains,
            seed=seed,
            backend=backend,
            target_accept=target_accept,
        )
        posterior = self.fitted(data, run, progress=progress)
        posterior.warn()
        return posterior

    def fitted(self, data: Data, run: Sampling, *, progress: bool = False) -> Fit:
        """Fit the model as `fit` does, with the sampler's settings in `run`, but issue no warnings.

        A classical fit of a model that was given priors gets a note that it did not use them.
        """
        with one_blas_thread():
            if self.method == "bayesian":
                return self._bayesian_fit(data, run, progress)
            fit = self._classical_fit(data)
        if self.priors:
            return replace(fit, notes=(*fit.notes, "A classical fit does not use the priors."))
        return fit

    def build(self, data: Data, /) -> Any:
        """Return the `pm.Model` of some data, to inspect, extend or sample in your own way."""
        raise InputError(f"the model {self.kind!r} is not one PyMC model")

    @checks_keywords
    def prior_predictive(self, experience: Data, *, draws: int = 500, seed: int = 0) -> Any:
        """Draw the parameters from their priors, and data from each draw.

        The data fix the cells and their exposures, and the scale of some default priors. The draws
        obey the model's constraints.

        Parameters
        ----------
        experience : Experience, dict of str to Experience, or Yields
            The data, as `fit` takes them.
        draws : int, default 500
            The number of draws.
        seed : int, default 0
            The seed of the random numbers.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            The installed ArviZ's container, with the groups `prior`, `prior_predictive` and
            `observed_data`. They are laid out as by `Posterior.to_arviz`.

        Examples
        --------
        >>> import bayeslong as bl
        >>> data = bl.load_dataset("denmark", sex="male", ages=(70, 79))
        >>> prior = bl.LeeCarter().prior_predictive(data, draws=20)
        >>> prior["prior_predictive"]["deaths"].dims
        ('chain', 'draw', 'cell')
        """
        options = _PriorSampling(draws=draws, seed=seed)
        with one_blas_thread(), np.errstate(all="ignore"):
            prior, observations = self._sample_prior(experience, options.draws, options.seed)
        sample = {"chain": [0], "draw": np.arange(options.draws)}
        groups = observation_groups(observations, sample, "prior_predictive")
        return make_container({"prior": prior, **groups})

    def model_variables(self, fit: Fit) -> xr.Dataset:
        """Return draws of the free variables of `build` that a fit's `draws` lack or alter."""
        return xr.Dataset()

    def log_priors(self, fit: Fit) -> xr.Dataset:
        """Return the log density of each prior of a Bayesian fit to data, by `chain` and `draw`."""
        return xr.Dataset()

    def observations(self, fit: Fit, rng: np.random.Generator) -> list[Observations]:
        """Return each observed variable of a Bayesian fit to data, in each of its draws."""
        return []

    def _from_outside_sampler(self, result: Any, data: Data, seed: int) -> Fit:
        """Make a whole fit from any sampler's result on `build`, and warn as `fit` does."""
        from bayeslong.inference.outside_traces import posterior_group, read_trace

        if self.method != "bayesian":
            raise InputError("a sampler's draws need method = 'bayesian'")
        model = self._sampled_model(data, with_sample_dims(posterior_group(result)).keys())
        draws, statistics = read_trace(result, model)
        used = draws
        if not self.keeps_added_variables:
            used = draws[[name for name in draws if name in model.named_vars]]
        with one_blas_thread():
            fit = self._fit_from_trace(data, used, seed).with_diagnostics(statistics)
        known = {*model.named_vars, *fit.draws}
        if ignored := [str(name) for name in draws if name not in known]:
            fit = replace(fit, notes=(*fit.notes, self._note_on_ignored(ignored)))
        fit.warn()
        return fit

    def _note_on_ignored(self, names: Sequence[str]) -> str:
        """Return a note that lists the variables of a user's draws that play no part."""
        return f"These variables of the draws are ignored: {', '.join(names)}."

    def _sampled_model(self, data: Data, names: Collection[Any], /) -> Any:
        """Return the form of the PyMC model whose draws have variables with these `names`."""
        return self.build(data)

    def _fit_from_trace(self, data: Data, trace: xr.Dataset, seed: int, /) -> Fit:
        """Make a fit, without diagnostics, from draws of the variables of `build`."""
        raise NotImplementedError

    def _sample_prior(
        self, data: Data, draws: int, seed: int, /
    ) -> tuple[xr.Dataset, list[Observations]]:
        """Return draws from the prior, and the observed variables with a replicate from each."""
        raise InputError(f"the model {self.kind!r} has no prior of its own to draw from")

    @property
    @abstractmethod
    def _prior_names(self) -> list[str]:
        """The names of the parameters whose priors can be replaced."""

    @abstractmethod
    def _classical_fit(self, data: Data, /) -> Fit:
        """Return the model's point estimate, as a fit with one draw."""

    @abstractmethod
    def _bayesian_fit(self, data: Data, run: Sampling, progress: bool, /) -> Fit:
        """Return the model's sampled posterior, with its diagnostics."""
