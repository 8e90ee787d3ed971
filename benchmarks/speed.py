"""Measure fitting and pricing against the textbook PyMC fit, in one run. Exits 1 on a miss.

The fits are to a simulated table of 41 ages and 51 years. `--hmd GBRTENW` takes real men at ages
50-90 in 1961-2011 instead, from the folder in $BAYESLONG_HMD.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import bayeslong as bl
from bayeslong.inference.summary import convergence
from bayeslong.pricing.engine import run_job
from bayeslong.study.reading import read_study

DEMO = Path(__file__).parents[1] / "models" / "demo.toml"
AGES, YEARS = (50, 90), (1961, 2011)


def simulated() -> bl.Experience:
    """Simulate a Lee-Carter population about as large as the men of England and Wales."""
    rng = np.random.default_rng(1)
    ages, years = np.arange(AGES[0], AGES[1] + 1), np.arange(YEARS[0], YEARS[1] + 1)
    kappa = rng.normal(-0.75, 0.87, len(years)).cumsum()
    beta = np.linspace(1.35, 0.55, len(ages))
    log_rate = (-5.3 + 0.098 * (ages - 50))[:, None] + np.outer(
        beta / beta.sum(), kappa - kappa.mean()
    )
    exposure = 320_000 * np.exp(-np.exp(log_rate).cumsum(axis=0))
    deaths = rng.poisson(exposure * np.exp(log_rate) * rng.gamma(1300, 1 / 1300, log_rate.shape))
    index = pd.MultiIndex.from_product([ages, years], names=["age", "year"])
    return bl.read_experience(
        pd.DataFrame({"deaths": deaths.ravel(), "exposure": exposure.ravel()}, index)
    )


def price_demo(posterior: Path) -> tuple[float, float]:
    """Return the seconds that the demo's pricing takes, and the process's peak memory in GB."""
    fit, job = bl.load_posterior(posterior), read_study(DEMO).job
    began = time.perf_counter()
    run_job(fit, job, progress=False)
    seconds = time.perf_counter() - began
    return seconds, _peak_bytes() / 1e9


def _peak_bytes() -> int:
    # On Linux ru_maxrss is inherited from the parent process, and VmHWM is not.
    status = Path("/proc/self/status")
    if status.exists():
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def main() -> int:
    """Run the fits and the pricing one after another, and print each ratio beside its target."""
    import textbook  # Imports PyMC, which the pricing process must do without.

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hmd", metavar="CODE")
    code = parser.parse_args().hmd
    data = bl.read_experience(hmd=code, sex="male", ages=AGES, years=YEARS) if code else simulated()

    draws, sampling, yardstick = textbook.fit(data)
    ess = convergence(draws)["ess"].min()
    theirs = ess / sampling
    print(
        f"Textbook: least ESS {ess:.0f} in {sampling:.1f} s of sampling; {yardstick:.1f} s in all"
    )

    began = time.perf_counter()
    fit = bl.LeeCarter(likelihood="negative_binomial").fit(data, seed=1)
    ess, sampling = fit.summary()["ess"].min(), fit.sample_stats.attrs["sampling_time"]
    whole = time.perf_counter() - began
    print(f"bayeslong: least ESS {ess:.0f} in {sampling:.1f} s of sampling; {whole:.1f} s in all")

    study = read_study(DEMO)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "posterior.nc"
        study.candidates[0].model.fit(study.source.read({}), **study.sampling.model_dump()).save(
            path
        )
        with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
            seconds, memory = pool.submit(price_demo, path).result()
    print(f"Demo pricing: {seconds:.1f} s\n")

    gain, share = ess / sampling / theirs, seconds / yardstick
    results = [
        (f"Effective draws a second: {gain:.0f} times the textbook's", "60 or more", gain >= 60),
        (f"Pricing time: {share:.3f} of the textbook fit's", "under 0.2", share < 0.2),
        (f"Pricing memory: {memory:.2f} GB", "under 1.5", memory < 1.5),
    ]
    for figure, target, met in results:
        print(f"{figure} (target {target}): {'met' if met else 'MISSED'}")
    return int(not all(met for *_, met in results))


if __name__ == "__main__":
    sys.exit(main())
