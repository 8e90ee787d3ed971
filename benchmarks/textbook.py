"""The yardstick: negative binomial Lee-Carter as a textbook would write it, under PyMC's NUTS.

Its beta lies on the simplex, and its first kappa is zero.
"""

import time

import numpy as np
import pymc as pm
import xarray as xr

import bayeslong as bl


def fit(experience: bl.Experience, seed: int = 1) -> tuple[xr.Dataset, float, float]:
    """Return the draws, the sampler's seconds, and the whole fit's seconds with compiling."""
    began = time.perf_counter()
    deaths, exposure = (experience.table[name].to_numpy() for name in ("deaths", "exposure"))
    ages, years = deaths.shape
    with pm.Model():
        alpha = pm.Normal("alpha", 0, 10, shape=ages, initval=np.log(deaths / exposure).mean(1))
        beta = pm.Dirichlet("beta", np.ones(ages))
        drift, sigma = pm.Normal("drift", 0, 10), pm.Exponential("sigma", 0.1)
        later = pm.Flat("kappa", shape=years - 1)
        kappa = pm.math.concatenate([[0.0], later])
        pm.Potential("walk", pm.logp(pm.Normal.dist(drift, sigma), kappa[1:] - kappa[:-1]).sum())
        spread = pm.HalfNormal("inverse_size", 1)
        mean = exposure * pm.math.exp(alpha[:, None] + beta[:, None] * kappa[None, :])
        pm.NegativeBinomial("deaths", mu=mean, alpha=1 / spread, observed=deaths.round())
        trace = pm.sample(
            1000,
            tune=1000,
            chains=4,
            cores=2,
            nuts_sampler="pymc",
            random_seed=seed,
            progressbar=False,
            compute_convergence_checks=False,
        )
    posterior = trace["posterior"]
    draws = posterior.to_dataset() if isinstance(posterior, xr.DataTree) else posterior
    return draws, draws.attrs["sampling_time"], time.perf_counter() - began
