"""A linear Gaussian state space with unknown parameters, and its classical and Bayesian fits."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayeslong.core.progress import progress_bar
from bayeslong.core.types import Floats
from bayeslong.inference.maximum_likelihood import MaximumLikelihoodFit, maximise_likelihood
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
        return {name: draws[name].to_numpy() for name in self.parameters}, statistics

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
