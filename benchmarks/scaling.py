"""Time reading and pricing at the usual size and at ten times that. Exits 1 on a miss.

Each case runs in a new process, and is timed after a small run that loads the libraries.
"""

import resource
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from cohorts import timed

import bayeslong as bl

MOST_GROWTH, MOST_GB = 1.5, 2.0


def reading(path: Path) -> None:
    """Read one region's men."""
    bl.read_experience(path, sex="male", where={"region": "0"})


def pricing(fit: Path, draws: int, paths: int) -> None:
    """Price S-forwards under a measure of each sort, calibrated in every draw."""
    bl.price(
        bl.load_posterior(fit),
        bl.SForward(age=65, maturity=[5, 10, 15, 20, 25]),
        [bl.RiskNeutral(), bl.Wang(), bl.Canonical()],
        curve=bl.FlatCurve(0.03),
        quotes=bl.Quote(bl.LongevityBond(age=65, maturity=25), spread_bp=20),
        draws=draws,
        paths=paths,
        progress=False,
    )


def measured(small: Callable[[], None], work: Callable[[], None]) -> tuple[float, float]:
    """Return the seconds that the work takes, and the process's peak memory in GB."""
    warnings.simplefilter("ignore", bl.BayeslongWarning)
    small()
    began = time.perf_counter()
    work()
    return time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def table_into(path: Path, rows: int) -> Path:
    """Save made-up deaths and exposures, of as many regions as it takes."""
    year, age = np.divmod(np.arange(rows), 100)
    exposure = np.random.default_rng(0).uniform(1e4, 1e5, rows).round(2)
    deaths = (exposure * 1e-4 * np.exp(0.08 * age)).round()
    columns = {"year": 1900 + year % 100, "age": age, "deaths": deaths, "exposure": exposure}
    columns |= {"sex": np.where(year // 100 % 2, "female", "male"), "region": year // 200}
    frame = pd.DataFrame(columns)
    (frame.to_excel if path.suffix == ".xlsx" else frame.to_csv)(path, index=False)
    return path


def fit_into(path: Path) -> None:
    """Save 10,000 draws for Danish men."""
    data = bl.load_dataset("denmark", sex="male", ages=(60, 89))
    bl.CBD().fit(data, draws=2500, progress=False).save(path)


def main() -> int:
    """Print each case's times, their ratio beside that of the sizes, and the larger's memory."""
    with tempfile.TemporaryDirectory() as name:
        folder, missed = Path(name), False
        timed(False, fit_into, fit := folder / "fit.nc")

        def rows(kind: str, count: int) -> Callable[[], None]:
            return partial(reading, table_into(folder / f"{count}.{kind}", count))

        cases: dict[str, tuple[Callable[[int], Callable[[], None]], int, int]] = {
            "rows of CSV": (partial(rows, "csv"), 20_000, 200_000),
            "rows of xlsx": (partial(rows, "xlsx"), 20_000, 200_000),
            "draws": (lambda draws: partial(pricing, fit, draws, 1024), 1000, 10_000),
            "paths": (lambda paths: partial(pricing, fit, 1000, paths), 1024, 16_384),
        }
        for what, (work, usual, large) in cases.items():
            (before, _), (after, memory) = (
                timed(False, measured, work(64), work(size))[0] for size in (usual, large)
            )
            print(
                f"{usual:,} to {large:,} {what}: {before:.1f} s to {after:.1f} s, "
                f"{after / before:.1f} times for {large / usual:g}; {memory:.2f} GB"
            )
            missed |= after / before > MOST_GROWTH * large / usual or memory > MOST_GB
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
