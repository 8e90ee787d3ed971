"""Measure the Fourier engine against one `scipy.integrate.quad` call a price. Exits 1 on a miss.

The caplets are at the money, on 1,000 draws scattered around Bravo and Nunes's baseline for those
aged 65 in 1950, at 40 tenors. `--posterior FILE` takes the draws of a saved affine fit instead.
"""

import argparse
import cmath
import math
import sys
from timeit import timeit

import numpy as np
import xarray as xr
from scipy.integrate import quad
from verdicts import Verdicts

import bayeslong as bl
from bayeslong.dynamics.affine.fourier import call_prices
from bayeslong.mortality.settings import ProjectionSettings

DRAWS, TENORS, SAMPLE, ACCURACY, TARGET = 1000, 40, 400, 1e-8, 100
BASELINE = {"mu0": 0.028838, "a": 0.075408, "c": 0.009748**2, "jump_rate": 0.099831}
BASELINE |= {"p_up": 0.3, "mean_up": 0.001, "mean_down": 0.000824}


def scattered() -> bl.Posterior:
    """Return draws whose parameters each vary by a few percent or more."""
    rng = np.random.default_rng(1)
    spread = {name: 0.03 if name in ("mu0", "a") else 0.2 for name in BASELINE}
    draws = {n: ("draw", x * rng.lognormal(0, spread[n], DRAWS)) for n, x in BASELINE.items()}
    return bl.Affine().from_draws(xr.Dataset(draws), age=65)


def by_quad(process: tuple, mu0: float, tenor: int, strike: float, tolerance: float) -> float:
    """Price one Feller caplet by Lewis's formula, with the transform in plain scalar arithmetic."""
    a, _, c, _, rate, p_up, mean_up, mean_down = process
    sides, log_strike = [(rate * p_up, mean_up), (rate * (1 - p_up), -mean_down)], math.log(strike)

    def log_transform(s: complex) -> complex:
        h = cmath.sqrt(a * a + 2 * c * s)
        m, decay = (h - a) / 2, cmath.exp(-h * tenor)
        span = (1 - decay) / h
        total = -s * span / (decay + m * span) * mu0
        for side, size in sides:
            moved = m + size * s
            area = (tenor + cmath.log(decay + moved * span) / (h - moved)) / moved
            total -= side * size * s * area
        return total

    def integrand(u: float) -> float:
        s = complex(0.5, u)
        return cmath.exp(log_transform(s) + (1 - s) * log_strike).real / (u * u + 0.25)

    integral = quad(integrand, 0, np.inf, epsabs=tolerance, epsrel=0, limit=2000)[0]
    return math.exp(log_transform(1).real) - integral / math.pi


def main() -> int:
    """Time both methods, and check each against `quad` at a far tighter tolerance."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--posterior", metavar="FILE")
    path = parser.parse_args().posterior
    dynamics, _ = (bl.load_posterior(path) if path else scattered()).dynamics(
        ProjectionSettings(draws=DRAWS)
    )
    hazard = dynamics.hazard(dynamics.first_age, np.arange(1, TENORS + 1))
    strikes = np.nanmedian(np.exp(hazard.log_survival()), axis=0)
    prices = call_prices(hazard, strikes)
    cells = np.random.default_rng(2).permutation(np.argwhere(hazard.is_falling()))[:SAMPLE].tolist()
    cases = [
        (
            [*map(float, dynamics.real.select(i))],
            float(dynamics.mu0[i, 0]),
            t + 1,
            float(strikes[t]),
        )
        for i, t in cells
    ]
    methods = (
        lambda: call_prices(hazard, strikes),
        lambda: [by_quad(*case, ACCURACY) for case in cases],
    )
    # Taking turns, and the best of several, evens out a shared machine's moods.
    seconds = np.min([[timeit(method, number=1) for method in methods] for _ in range(7)], axis=0)
    (ours, theirs), plain = seconds / [prices.size, len(cases)], np.array(methods[1]())
    exact = np.array([by_quad(*case, 1e-12) for case in cases])
    errors = [np.abs(x - exact).max() for x in (prices[*np.transpose(cells)], plain)]

    print(f"bayeslong: {ours * 1e6:.1f} microseconds a price, largest error {errors[0]:.1e}")
    print(f"quad: {theirs * 1e6:.0f} microseconds a price, largest error {errors[1]:.1e}")
    verdicts = Verdicts()
    verdicts.at_least("Speed over quad's", theirs / ours, TARGET)
    verdicts.under("Largest error", errors[0], ACCURACY)
    return verdicts.exit_code


if __name__ == "__main__":
    sys.exit(main())
