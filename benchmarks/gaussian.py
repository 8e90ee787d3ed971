"""Measure the multi-cohort model, the AFNS curve and their options. Exits 1 on a miss.

The fits are to the bundled American men and to simulated yields. `--real` takes the data of
models/xu_sherris_ziveyi.toml instead. Each time includes drawing the states.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import textbook
from speed import simulated
from verdicts import Verdicts

import bayeslong as bl

TERMS = 10, 15, 20, 25
GRID = {
    f"{moneyness}_{expiry}": bl.BondOption(
        right="call",
        age=55,
        expiry=expiry,
        maturity=[term for term in TERMS if term > expiry],
        moneyness=moneyness,
        relative_to="spot",
    )
    for moneyness in (0.95, 1, 1.05)
    for expiry in (1, 2, 5, 10)
}


def simulated_yields() -> bl.Yields:
    """Simulate 62 month ends at five maturities, from Nelson-Siegel factors that wander."""
    rng, terms = np.random.default_rng(1), np.array([5, 7, 10, 20, 30])
    slope = (1 - np.exp(-0.3 * terms)) / (0.3 * terms)
    loadings = np.array([np.ones(5), slope, slope - np.exp(-0.3 * terms)])
    steps = rng.normal(0, [0.001, 0.003, 0.005], (62, 3))
    factors = np.array([0.02, -0.02, 0]) + steps.cumsum(axis=0)
    table = factors @ loadings + rng.normal(0, 5e-4, (62, 5))
    months = pd.date_range(end="2007-12-31", periods=62, freq="ME")
    return bl.read_yields(pd.DataFrame(table, months, terms), units="decimal")


def real_data(yields: Path) -> tuple[bl.Experience, bl.Yields]:
    """Read the paper's two samples."""
    men = bl.read_experience(hmd="USA", sex="male", ages=(50, 100), years=(1934, 2013))
    return men, bl.read_yields(yields, dates=("2010-02", "2015-03"))


def timed(task: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    """Return a task's result and its seconds."""
    began = time.perf_counter()
    return task(*arguments, progress=False, **options), time.perf_counter() - began


def main() -> int:
    """Run the fits and both engines one after another, and print each ratio beside its target."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--real", metavar="YIELDS", type=Path, help="the Treasury's file")
    path = parser.parse_args().real
    warnings.simplefilter("ignore", bl.BayeslongWarning)
    bundled = bl.load_dataset("usa_ssa", sex="male", ages=(50, 100), years=(1934, 2007))
    men, yields = real_data(path) if path else (bundled, simulated_yields())

    yardstick = textbook.fit(simulated())[2]
    print(f"Textbook fit: {yardstick:.0f} s")
    fits, ratios = [], []
    for model, data in (bl.MultiCohort(), men), (bl.AFNS(), yields):
        fit, seconds = timed(model.fit, data, seed=1)
        checks = fit.summary()
        print(
            f"{model.kind}: {seconds:.0f} s; largest R-hat {checks['r_hat'].max():.3f}, "
            f"least ESS {checks['ess'].min():.0f}"
        )
        fits.append(fit)
        ratios.append((f"The {model.kind} fit over the textbook's", seconds / yardstick, 2))

    principle = bl.RiskNeutral(market_price_of_risk=[0.36, 0.09, 0.1])
    (exact, fast), (paths, slow) = (
        timed(bl.price, fits[0], GRID, principle, curve=fits[1], draws=4000, engine=engine)
        for engine in ("auto", "simulation")
    )
    gap = abs(exact.draws["value"] - paths.draws["value"]).mean().item()
    print(f"45 calls in 4,000 draws: {fast:.2f} s, or {slow:.1f} s simulated; mean gap {gap:.1e}\n")
    ratios.append(("Closed form over simulation", fast / slow, 0.1))
    verdicts = Verdicts()
    for name, ratio, most in ratios:
        verdicts.under(name, ratio, most)
    return verdicts.exit_code


if __name__ == "__main__":
    sys.exit(main())
