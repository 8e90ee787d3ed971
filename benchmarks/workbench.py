"""Measure the cost of a user's own model and of outside scenarios. Exits 1 on a miss.

Plain CBD is priced through `bl.Model` and as the built-in model, on the very same draws. Then a
large set of scenarios is priced in a new process, whose peak memory includes the user's own array.
"""

import resource
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from cohorts import timed
from verdicts import Verdicts

import bayeslong as bl

sys.path.append(str(Path(__file__).parents[1]))
from tests.own_models import PlainCBD

CURVE = bl.FlatCurve(0.03)
QUOTE = bl.Quote(bl.LongevityBond(age=65, maturity=25), spread_bp=20)
FORWARDS = bl.SForward(age=65, maturity=[5, 15, 25])
REPEATS = 2
PATHS, AGES, YEARS = 10_000, np.arange(60, 120), np.arange(2025, 2085)
MOST_TIME, MOST_ERRORS, MOST_GB = 3.0, 1.0, 2.0
# A user's model has no covariance, so only the minimal direction is the same as the built-in's.
DRIFT_PRINCIPLES = [bl.RiskNeutral(), bl.Esscher(direction="minimal")]
PATH_PRINCIPLES = {
    "real_world": bl.RealWorld(),
    "wang": bl.Wang(),
    "wang_payoff": bl.Wang(distort="payoff"),
    "canonical": bl.Canonical(),
    "tatonnement": bl.Tatonnement(),
    "equivalent_utility": bl.EquivalentUtility(),
    "sharpe_ratio": bl.SharpeRatio(),
    "cost_of_capital": bl.CostOfCapital(rate="calibrated"),
}


def par_rates(fit: bl.Posterior, principle: bl.Principle) -> tuple[pd.DataFrame, float]:
    """Return the forwards' par rates, and the seconds of the quickest of several pricings."""
    seconds = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        prices = bl.price(fit, FORWARDS, principle, curve=CURVE, quotes=QUOTE, progress=False)
        seconds.append(time.perf_counter() - start)
    return prices.summary().query("quantity == 'par_rate'"), min(seconds)


def compare_with_built_in(verdicts: Verdicts) -> None:
    """Print each principle's time under both models, and the largest gap between their prices."""
    experience = bl.load_dataset("denmark", sex="male", ages=(60, 89))
    built_in = bl.CBD().fit(experience, progress=False)
    own = PlainCBD().from_draws(built_in.to_arviz(draws=built_in.size), experience=experience)
    ratios, gaps = [], []
    for name, principle in (PATH_PRINCIPLES | {p.kind: p for p in DRIFT_PRINCIPLES}).items():
        rates, seconds = zip(*(par_rates(fit, principle) for fit in (built_in, own)), strict=True)
        errors = (rates[1]["predictive"] - rates[0]["predictive"]).abs() / rates[0]["mc_error"]
        ratios.append(seconds[1] / seconds[0])
        gaps.append(errors.max(skipna=False))
        print(f"{name:20} {seconds[0]:5.1f} s, times {ratios[-1]:.2f}, gap {gaps[-1]:.2g}")
    verdicts.under("Largest ratio of the times", max(ratios), MOST_TIME)
    verdicts.under("Largest gap, in Monte Carlo errors", np.max(gaps), MOST_ERRORS)


def price_scenarios() -> float:
    """Price large scenarios under each principle that applies, and return the peak memory in GB."""
    warnings.simplefilter("ignore", bl.BayeslongWarning)
    walks = np.random.default_rng(0).normal(-0.015, 0.025, (PATHS, 1, len(YEARS))).cumsum(axis=-1)
    m = np.exp(-4.4 + 0.09 * (AGES[:, None] - 65) + walks)
    rates = xr.DataArray(m, {"age": AGES, "year": YEARS}, ("path", "age", "year"))
    contracts = [FORWARDS, bl.Annuity(age=60)]
    bl.price(bl.Scenarios(rates), contracts, PATH_PRINCIPLES, curve=CURVE, quotes=QUOTE)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def main() -> int:
    """Print the figures beside their limits."""
    warnings.simplefilter("ignore", bl.BayeslongWarning)
    verdicts = Verdicts()
    memory, seconds = timed(False, price_scenarios)
    print(f"{PATHS:,} paths of {len(AGES)} ages and {len(YEARS)} years: {seconds:.1f} s")
    verdicts.under("Peak memory in GB", memory, MOST_GB)
    compare_with_built_in(verdicts)
    return verdicts.exit_code


if __name__ == "__main__":
    sys.exit(main())
