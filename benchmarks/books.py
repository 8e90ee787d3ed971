"""Time a book of 100,000 lives against its distinct cohorts alone. Exits 1 on a miss.

Each case is read from a file and priced in a new process. The cohorts alone have one row each, and
no sampling risk.
"""

import resource
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from cohorts import timed

import bayeslong as bl

LIVES, DRAWS = 100_000, 200
MOST_TIME, MOST_GB = 2.0, 2.0


def peak_memory(book: Path, fit: Path, sampling_risk: bool) -> float:
    """Price a book, and return the process's peak memory in GB."""
    warnings.simplefilter("ignore", bl.BayeslongWarning)
    owed = bl.read_book(book, sampling_risk=sampling_risk)
    bl.price(bl.load_posterior(fit), owed, curve=bl.FlatCurve(0.03), draws=DRAWS)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def members() -> pd.DataFrame:
    """Make up lives aged 55-94, each with its own amount and a mix of terms."""
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "age": rng.integers(55, 95, LIVES),
            "amount": rng.lognormal(9, 0.8, LIVES).round(2),
            "retirement_age": rng.choice([60, 65, 67], LIVES),
            "escalation": rng.choice([0, 0.025, 0.03, 0.05], LIVES),
            "frequency": rng.choice([1, 4, 12], LIVES),
        }
    )


def fit_into(path: Path) -> None:
    """Save a posterior of Danish men."""
    data = bl.load_dataset("denmark", sex="male", ages=(55, 94))
    bl.LeeCarter().fit(data, progress=False).save(path)


def main() -> int:
    """Print each case's time and memory, and the ratio of the times."""
    lives, seconds, memory = members(), {}, 0.0
    cases = {"cohorts alone": lives.groupby("age")[["amount"]].sum(), f"{LIVES:,} lives": lives}
    with tempfile.TemporaryDirectory() as folder:
        book, fit = Path(folder, "book.csv"), Path(folder, "posterior.nc")
        timed(False, fit_into, fit)
        for name, rows in cases.items():
            rows.to_csv(book, index=rows is not lives)
            memory, seconds[name] = timed(False, peak_memory, book, fit, rows is lives)
            print(f"{name:14} {seconds[name]:5.1f} s  {memory:.2f} GB")
    alone, whole = seconds.values()
    print(f"Ratio {whole / alone:.2f} (at most {MOST_TIME:g})")
    return int(whole / alone > MOST_TIME or memory > MOST_GB)


if __name__ == "__main__":
    sys.exit(main())
