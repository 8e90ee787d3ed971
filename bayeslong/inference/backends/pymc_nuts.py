"""PyMC's own NUTS, the reference against which the faster backends can be checked."""

import numpy as np
import xarray as xr

from bayeslong.core.types import Floats
from bayeslong.inference.backends.base import (
    STATISTICS,
    Backend,
    NutsOptions,
    Target,
    check_complete,
    trace_group,
)
from bayeslong.inference.initial_values import initial_values, to_unconstrained
from bayeslong.inference.libraries import pm, pytensor

_JITTER_ATTEMPTS = 10


class PymcBackend(Backend):
    """The sampler of `pm.sample`.

    Chains run one after another, since a fit may be in a worker that cannot start processes.
    """

    name = "pymc"

    def __init__(self, target: Target) -> None:
        super().__init__(target)
        self._start = initial_values(target.model, target.start)
        self._logp = target.model.compile_logp(mode="FAST_COMPILE")
        # `pm.sample` would jitter every variable or none.
        self._jittered_start = pm.initial_point.make_initial_point_fn(
            model=target.model,
            overrides=self._start,
            jitter_rvs={target.model[name] for name in target.jitter},
            return_transformed=False,
        )

    def run(self, options: NutsOptions) -> tuple[dict[str, Floats], xr.Dataset]:
        rng = np.random.default_rng(options.seed)
        starts = [self._chain_start(rng) for _ in range(options.chains)]
        try:
            trace = pm.sample(
                model=self.target.model,
                nuts_sampler="pymc",
                draws=options.draws,
                tune=options.tune,
                chains=options.chains,
                cores=1,
                random_seed=rng,
                target_accept=options.target_accept,
                init="adapt_full" if self.target.correlated else "adapt_diag",
                initvals=starts,
                progressbar=options.progress_bar,
                quiet=not options.progress_bar,
                compute_convergence_checks=False,
                # Without a C++ compiler, PyMC 5 would run the model in Python.
                compile_kwargs={} if pytensor.config.cxx else {"mode": "NUMBA"},
            )
        except ValueError as error:
            if "Not enough samples" in str(error):  # PyMC was interrupted while it was tuning.
                raise KeyboardInterrupt from None
            raise
        statistics = trace_group(trace, "sample_stats")
        check_complete(statistics, options)
        draws = trace_group(trace, "posterior")
        return {name: draws[name].to_numpy() for name in self.target.names}, statistics[STATISTICS]

    def _chain_start(self, rng: np.random.Generator) -> dict[str, Floats]:
        """Return jittered starting values for one chain, at which the log density is finite.

        If a few attempts find none, return the starting values without jitter.
        """
        model = self.target.model
        for _ in range(_JITTER_ATTEMPTS):
            values = self._jittered_start(int(rng.integers(2**30)))
            point = {
                model.rvs_to_values[model[name]].name: value
                for name, value in to_unconstrained(model, values).items()
            }
            with np.errstate(all="ignore"):
                if np.isfinite(self._logp(point)):
                    return values
        return self._start
