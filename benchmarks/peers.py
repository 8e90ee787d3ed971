"""Measure the way from data to a 25-year S-forward against pystmomo and pymort-palqc.

All three fit CBD to Danish men aged 60-89, and give the par rate at age 65 with parameter
uncertainty: the peers by bootstrap and simulation. Each one's sample is sized for a standard error
of 1e-3, and reruns with other seeds measure that. Install the peers with the `peers` extra.
"""

import sys
import time
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pystmomo
from pymort.analysis.bootstrap import bootstrap_from_m
from pymort.analysis.projections import project_mortality_from_bootstrap
from pymort.models.cbd_m5 import CBDM5
from verdicts import Verdicts

import bayeslong as bl

AGE, YEARS, RERUNS, ERROR = 65, 25, 20, 1e-3
DATA = bl.load_dataset("denmark", sex="male", ages=(60, 89))
DEATHS, EXPOSURE = (DATA.table[name].to_numpy() for name in ("deaths", "exposure"))
AGES, CALENDAR = (DATA.table[name].to_numpy() for name in ("age", "year"))
COHORT = AGE - AGES[0] + np.arange(YEARS), np.arange(YEARS)


class Package(ABC):
    """A fit that includes the parameters' uncertainty, and a par rate from it."""

    @abstractmethod
    def fit(self, seed: int) -> Any:
        """Return the draws of the parameters."""

    @abstractmethod
    def par_rate(self, fit: Any, seed: int) -> float:
        """Return the mean survivor index."""


class Bayeslong(Package):
    """Its draws vary far more than a bootstrap's, as they hold the uncertainty of the drift."""

    def fit(self, seed: int) -> Any:
        return bl.CBD().fit(DATA, seed=seed, draws=500, tune=300, chains=2)

    def par_rate(self, fit: Any, seed: int) -> float:
        forward = bl.SForward(age=AGE, maturity=YEARS)
        prices = bl.price(fit, forward, curve=bl.FlatCurve(0.03), paths=64, seed=seed)
        return prices.summary().set_index("quantity")["predictive"]["par_rate"]


class Pystmomo(Package):
    """The semiparametric bootstrap, with 20 paths from each of 100 refits."""

    def fit(self, seed: int) -> Any:
        fit = pystmomo.cbd().fit(DEATHS, EXPOSURE + DEATHS / 2, AGES, CALENDAR)
        return pystmomo.semiparametric_bootstrap(fit, nboot=100, seed=seed).fits

    def par_rate(self, fit: Any, seed: int) -> float:
        seeds = seed * len(fit) + np.arange(len(fit))
        rates = [
            pystmomo.simulate(x, 20, YEARS, seed=i).rates for x, i in zip(fit, seeds, strict=True)
        ]
        return (1 - np.concatenate(rates, axis=-1)[COHORT]).prod(axis=0).mean()


class Pymort(Package):
    """The residual bootstrap, with 20 paths from each of 100 refits."""

    def fit(self, seed: int) -> Any:
        return bootstrap_from_m(CBDM5, DEATHS / EXPOSURE, AGES, CALENDAR, B=100, seed=seed)

    def par_rate(self, fit: Any, seed: int) -> float:
        rates = project_mortality_from_bootstrap(
            CBDM5, AGES, CALENDAR, DEATHS / EXPOSURE, fit, YEARS, n_process=20, seed=seed
        ).q_paths
        return (1 - rates[:, *COHORT]).prod(axis=1).mean()


def rerun(package: Package, seed: int) -> tuple[float, float, float]:
    """Return the par rate, and the seconds of the fit and of the pricing."""
    began = time.perf_counter()
    fit, fitted = package.fit(seed), time.perf_counter()
    return package.par_rate(fit, seed), fitted - began, time.perf_counter() - fitted


def main() -> int:
    """Rerun each package, and scale its median times to the standard error that is wanted."""
    pricing, whole = {}, {}
    for package in (Bayeslong(), Pystmomo(), Pymort()):
        name, runs = type(package).__name__, [rerun(package, seed) for seed in range(RERUNS)]
        rates, *times = np.transpose(runs)
        error, (fit, price) = rates.std(ddof=1), np.median(times, axis=1)
        print(f"{name}: {rates.mean():.4f} +- {error:.5f}; fit {fit:.3f} s, pricing {price:.3f} s")
        pricing[name], whole[name] = np.array([price, fit + price]) * (error / ERROR) ** 2
        print(f"  at {ERROR:g}: pricing {pricing[name]:.3f} s, whole run {whole[name]:.3f} s")
    gains = [min(each["Pystmomo"], each["Pymort"]) / each["Bayeslong"] for each in (pricing, whole)]
    print(f"Whole run, over the faster peer's: {gains[1]:.3g}")
    verdicts = Verdicts()
    verdicts.at_least("Pricing from a fit, over the faster peer's", gains[0], 20)
    return verdicts.exit_code


if __name__ == "__main__":
    sys.exit(main())
