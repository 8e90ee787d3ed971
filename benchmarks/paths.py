"""Measure real-world pricing against a plain NumPy loop over draws, and against `np.exp`.

Each values a 25-year survivor index on 1,000 draws of CBD, with 1,024 paths in each.
"""

import sys
from timeit import timeit

import numpy as np
from verdicts import Verdicts

import bayeslong as bl
from bayeslong.core.threads import one_blas_thread
from bayeslong.dynamics.indices import SURVIVOR, Index
from bayeslong.engine.claims import Claim
from bayeslong.engine.distribution import PathDistribution
from bayeslong.engine.sobol import sobol_innovations
from bayeslong.inference.summary import thin
from bayeslong.mortality.settings import ProjectionSettings

DRAWS, PATHS, YEARS, AGE = 1000, 1024, 25, 65
PATH_YEARS = DRAWS * PATHS * YEARS


def by_loop(posterior: bl.Posterior) -> float:
    """Return the mean survivor index, as one would first write it."""
    draws, rng = thin(posterior.draws, DRAWS), np.random.default_rng(1)
    parts = (np.concatenate(draws[name].to_numpy()) for name in ("kappa", "drift", "cov"))
    ages, means = AGE + np.arange(YEARS) - np.mean(posterior.grid.ages), []
    for kappa, drift, cov in zip(*parts, strict=True):
        steps = drift + rng.standard_normal((PATHS, YEARS, 2)) @ np.linalg.cholesky(cov).T
        factors = kappa + steps.cumsum(axis=1)
        q = 1 / (1 + np.exp(-(factors[..., 0] + factors[..., 1] * ages)))
        means.append((1 - q).prod(axis=1).mean())
    return float(np.mean(means))


@one_blas_thread()
def by_engine(posterior: bl.Posterior) -> float:
    """Return it from the paths alone: each draw's mean, with no error estimate or table."""
    dynamics, _ = posterior.dynamics(ProjectionSettings(draws=DRAWS))
    distribution = PathDistribution(
        dynamics, sobol_innovations(YEARS, dynamics.factors, PATHS, seed=1)
    )
    return float(distribution.mean([Claim.on(Index(SURVIVOR, AGE, YEARS))]).mean())


def by_price(posterior: bl.Posterior) -> float:
    """Return it from the whole of `price`."""
    zero = bl.LongevityZero(age=AGE, maturity=YEARS)
    prices = bl.price(posterior, zero, curve=bl.FlatCurve(0), draws=DRAWS, paths=PATHS)
    return float(prices.draws["value"].mean())


def bare_exp(_: bl.Posterior) -> float:
    """Take one exponential for each path-year, in place and in the cache, on one core."""
    block = np.random.default_rng(1).normal(-3, 1, 32 * PATHS)
    found = np.empty_like(block)
    for _ in range(PATH_YEARS // len(block)):
        np.exp(block, out=found)
    return np.nan


def main() -> int:
    """Time each way in turn, and keep its best."""
    experience = bl.load_dataset("denmark", sex="male", ages=(60, 89))
    posterior = bl.CBD().fit(experience, seed=1)
    ways = {"NumPy loop": by_loop, "Engine": by_engine, "price": by_price, "np.exp": bare_exp}
    rounds = [[timeit(lambda f=f: f(posterior), number=1) for f in ways.values()] for _ in range(7)]
    seconds = dict(zip(ways, np.min(rounds, axis=0), strict=True))
    for name, way in ways.items():
        each = 1e9 * seconds[name] / PATH_YEARS
        print(f"{name}: {seconds[name]:.3f} s, {each:.1f} ns a path-year; {way(posterior):.4f}")
    verdicts = Verdicts()
    for name in ("Engine", "price"):
        verdicts.at_least(f"{name} over the loop", seconds["NumPy loop"] / seconds[name], 10)
    return verdicts.exit_code


if __name__ == "__main__":
    sys.exit(main())
