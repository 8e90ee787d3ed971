"""A linear Gaussian state space with unknown parameters, and its classical and Bayesian fits."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayeslong.core.progress import progress_bar
from bayeslong.core.types import Floats
from bayeslong.inference.maximum_likelihood import MaximumLikelihoodFit, maximise_likelihood
from bayeslong.inference.observations import Observations
from bayeslong.inference.parameter_spec import ParameterSpec, Values
from bayeslong.inference.priors import Prior
from bayeslong.inference.sampling import Sampling, sample

if TYPE_CHECKING:
    from bayeslong.inference.kalman import System


@dataclass(frozen=True, eq=False)
class StateSpace:
    """A linear Gaussian state space as a function of its unknown parameters.

    Attributes
    ----------
    system
        Makes the `System` from the parameters' values and an array module, NumPy or PyTensor's.
    parameters
        The default prior, the range and the shape of each parameter, by name.
    starts
        The values from which to search for the likelihood's maximum.
    """

    system: Callable[[Values, Any], "System"]
    parameters: Mapping[str, ParameterSpec]
    starts: Sequence[Values]

    def maximise(self) -> MaximumLikelihoodFit:
        """Maximise the state space's likelihood from each start, and keep the best result."""

        def log_likelihood(values: Values) -> float:
            return self.system(values, np).log_likelihood()

        # The observations that are missing are the same whatever the parameters.
        any_values = {
            name: np.full(spec.shape, spec.high) for name, spec in self.parameters.items()
        }
        with np.errstate(all="ignore"):
            cells = int(np.isfinite(self.system(any_values, np).observed).sum())
        return maximise_likelihood(log_likelihood, self.parameters, self.starts, cells)

    def build(self, priors: Mapping[str, Prior]) -> Any:
        """Return the `pm.Model` of the parameters. The filter integrates the states out."""
        from bayeslong.inference import linear_model

        return linear_model.build(self.system, self.parameters, priors)

    def sample(
        self, priors: Mapping[str, Prior], run: Sampling, *, jitter: Sequence[str], progress: bool
    ) -> tuple[dict[str, Floats], xr.Dataset]:
        """Sample the parameters with NUTS, starting from the likelihood's maximum.

        Return each parameter's (chain, draw, ...) values, and the sampler's statistics.
        """
        model = self.build(priors)
        with progress_bar("Finding a start", show=progress):
            start = self.maximise().values
        draws, statistics = sample(
            model, run, start=start, jitter=jitter, progress=progress, correlated=True
        )
        return self.values_of(draws), statistics

    def states(self, draws: Values, seed: int, keep: Callable[["System", Floats], Any]) -> Floats:
        """Draw a path of the states for each parameter draw, and return what `keep` takes from it.

        `draws` holds (chain, draw, ...) arrays by name. `keep` is called with a draw's `System` and
        its (time, state) path, and the results form one (chain, draw, ...) array. A single draw is
        a point estimate, and gets the states' smoothed mean as its path.
        """
        first_parameter = next(iter(self.parameters))
        sample_shape = np.shape(draws[first_parameter])[:2]
        rng = np.random.default_rng([seed, len(self.parameters)])
        kept = []
        for index in np.ndindex(sample_shape):
            system = self.system({name: draws[name][index] for name in self.parameters}, np)
            path = system.smoothed() if sample_shape == (1, 1) else system.draw(rng)
            kept.append(keep(system, path))
        return np.reshape(kept, (*sample_shape, *np.shape(kept[0])))

    def values_of(self, trace: xr.Dataset) -> dict[str, Floats]:
        """Return each parameter's (chain, draw, ...) values in a sampler's draws."""
        return {name: trace[name].to_numpy() for name in self.parameters}

    def observations(
        self, draws: Values, observed: xr.DataArray, rng: np.random.Generator
    ) -> Observations:
        """Describe the observations in each of some (chain, draw) parameter values.

        A path of the states is drawn for each draw, and given it the observations are independent.
        `observed` labels those that are not missing, by time and then by series.
        """

        def moments(system: "System", states: Floats) -> Floats:
            is_observed = np.isfinite(system.observed)
            sd = np.broadcast_to(np.sqrt(system.noise_variance), is_observed.shape)
            mean = _as_data(system, system.signal(states), observed)
            return np.array([mean, sd[is_observed]])

        by_draw = np.concatenate(self.states(draws, int(rng.integers(2**62)), moments))
        return Observations.with_normal_errors(observed, by_draw[:, 0], by_draw[:, 1], rng)

    def sample_prior(
        self, priors: Mapping[str, Prior], observed: xr.DataArray, draws: int, seed: int
    ) -> tuple[xr.Dataset, Observations]:
        """Draw the parameters from their priors, and new observations given each draw.

        `observed` is as in `observations`.
        """
        from bayeslong.inference import linear_model

        prior = linear_model.sample_prior(self.parameters, priors, draws, seed)
        values = self.values_of(prior)
        rng = np.random.default_rng([seed, 1])
        replicated = []
        for draw in range(draws):
            system = self.system({name: values[name][0, draw] for name in values}, np)
            replicated.append(_as_data(system, system.simulate(rng), observed))
        return prior, Observations(observed, np.array(replicated))


def _as_data(system: "System", values: Floats, data: xr.DataArray) -> Floats:
    """Turn (time, series) values of a system's observations into the cells and terms of its data.

    A system may observe its data plus an offset, as a curve observes yields plus their convexity.
    """
    is_observed = np.isfinite(system.observed)
    offset = system.observed[is_observed] - data.to_numpy()
    return values[is_observed] - offset
