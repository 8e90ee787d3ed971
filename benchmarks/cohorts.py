"""Time each age-period-cohort model's Bayesian fit against the textbook's. Exits 1 on a miss.

The fits are to Danish men, and with `--hmd CODE` to that population's men too. Each runs in a new
process, and its time includes imports and compiling. With `--cold` no compiled code is reused.
"""

import argparse
import multiprocessing
import os
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from speed import AGES, YEARS, simulated

import bayeslong as bl

MODELS = bl.CBD, bl.LeeCarter, bl.APC, bl.RenshawHaberman, bl.M6, bl.M7, bl.Plat


def yardstick(data: bl.Experience) -> None:
    """Run the textbook fit."""
    import textbook

    textbook.fit(data)


def checks_of(model: Any, data: bl.Experience) -> Any:
    """Fit with the default settings, and return the diagnostics."""
    warnings.simplefilter("ignore", bl.BayeslongWarning)
    return model.fit(data).diagnostics


def timed(cold: bool, work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """Return a result from a new process, and its seconds."""
    with tempfile.TemporaryDirectory() as cache:
        if cold:
            os.environ.update(PYTENSOR_FLAGS=f"base_compiledir={cache}", NUMBA_CACHE_DIR=cache)
        began = time.perf_counter()
        with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
            return pool.submit(work, *arguments).result(), time.perf_counter() - began


def main() -> int:
    """Print each fit's diagnostics, and its time as a share of the textbook's."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hmd", metavar="CODE")
    parser.add_argument("--cold", action="store_true")
    options, missed = parser.parse_args(), 0
    populations, theirs = [bl.load_dataset("denmark", sex="male", ages=(55, 89))], simulated()
    if options.hmd:
        theirs = bl.read_experience(hmd=options.hmd, sex="male", ages=AGES, years=YEARS)
        populations.append(theirs.select(ages=(55, 89)))
    _, unit = timed(options.cold, yardstick, theirs)
    print(f"Textbook: {unit:.0f} s", flush=True)
    for data in populations:
        for model in MODELS:
            checks, seconds = timed(options.cold, checks_of, model(), data)
            met = checks.ok and seconds <= unit * (3 if model is bl.RenshawHaberman else 1)
            missed += not met
            print(
                f"{model.kind} on {data}: R-hat {checks.r_hat:.3f}, ESS {checks.ess:.0f}, "
                f"{seconds:.0f} s, ratio {seconds / unit:.2f}: {'met' if met else 'MISSED'}",
                flush=True,
            )
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
