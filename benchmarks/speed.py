"""Measure the command against the textbook PyMC fit, in one run. Exits 1 on a miss.

The fits are to a simulated table of 41 ages and 51 years. `--hmd GBRTENW` takes real men at ages
50-90 in 1961-2011 instead, from the folder in $BAYESLONG_HMD. The study prices five S-forwards and
a bond, under a risk-neutral measure that is calibrated to the bond in each of 1,000 draws.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import textbook
from verdicts import Verdicts

import bayeslong as bl
from bayeslong.inference.summary import convergence

DEMO = (Path(__file__).parents[1] / "models" / "demo.toml").read_text()
FIT = """seed = 1
[data]
file = "table.csv"
[model]
kind = "lee_carter"
likelihood = "negative_binomial"
"""
EVERY_PRINCIPLE = FIT + DEMO[DEMO.index("[curve]") :]
STUDY = EVERY_PRINCIPLE[: EVERY_PRINCIPLE.index("[principles.wang]")]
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


def command(what: str, study: str, out: Path, **variables: str) -> float:
    """Run a study in a new process, print where its time went, and return its seconds."""
    (path := out.parent / "study.toml").write_text(study)
    line, began = (
        [sys.executable, "-m", "bayeslong", "run", path, "--out", out],
        time.perf_counter(),
    )
    subprocess.run(line, check=True, capture_output=True, env=os.environ | variables)
    seconds, steps = (
        time.perf_counter() - began,
        json.loads((out / "run.json").read_text())["seconds"],
    )
    parts = ", ".join(f"{step} {steps[step]:.1f}" for step in ("fit", "pricing", "outputs"))
    print(f"{what}: {seconds:.1f} s ({parts})")
    return seconds


def main() -> int:
    """Run the textbook fit and the commands one after another, and print each ratio."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hmd", metavar="CODE")
    code = parser.parse_args().hmd
    data = bl.read_experience(hmd=code, sex="male", ages=AGES, years=YEARS) if code else simulated()

    draws, sampling, yardstick = textbook.fit(data)
    theirs = convergence(draws)["ess"].min()
    print(f"Textbook: least ESS {theirs:.0f}; {sampling:.1f} s of sampling, {yardstick:.1f} in all")

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        data.table[["deaths", "exposure"]].to_dataframe().to_csv(folder / "table.csv")
        caches = {"NUMBA_CACHE_DIR": name, "PYTENSOR_FLAGS": f"base_compiledir={name}"}
        cold = command("Nothing compiled", STUDY, folder / "cold", **caches)
        warm = np.median([command("Warm", STUDY, out := folder / n, **caches) for n in "abc"])
        others = (STUDY.replace("age = 65", f"age = {age}", 1) for age in (66, 67, 68))
        again = np.median([command("Another contract", study, out) for study in others])
        command("The demo's four principles, on that fit", EVERY_PRINCIPLE, out)
        fits = [bl.load_posterior(folder / n / "posterior.nc") for n in "abc"]
    ours = fits[0].diagnostics.ess
    seconds = np.median([fit.sample_stats.attrs["sampling_time"] for fit in fits])
    print(f"bayeslong: least ESS {ours:.0f}; {seconds:.1f} s of sampling")
    print(f"Compiling, once on a machine: {(cold - warm) / yardstick:.3f} of the textbook fit\n")

    verdicts, gain = Verdicts(), ours / theirs
    verdicts.at_least("Effective draws a second of sampling", gain * sampling / seconds, 150)
    verdicts.at_least("Effective draws a second of the command", gain * yardstick / warm, 40)
    verdicts.under("Another contract, over the textbook fit", again / yardstick, 0.1)
    return verdicts.exit_code


if __name__ == "__main__":
    sys.exit(main())
