"""Simulation-based calibration of every model family. Exits 1 on a miss.

Run it as `python -m benchmarks.calibration [REPLICATES]`. It prints a Markdown table.
"""

import sys
from functools import partial

from bayeslong.core.tasks import Runner, Task, check_results
from tests.calibration import CASES, ranks, verdict


def main(replicates: int = 100) -> int:
    """Print each case's coverage and its least uniform parameter."""
    work = partial(ranks, replicates=replicates, draws=400, tune=300)
    tables = Runner().run([Task(name, partial(work, name)) for name in CASES])
    check_results(tables)
    print("| Model | Parameters | Inside 90% | Least uniform | p-value |\n|---|---|---|---|---|")
    missed = False
    for name, table in zip(CASES, tables, strict=True):
        inside, worst, p_value = verdict(table)
        print(f"| {name} | {table.shape[1]} | {inside:.1%} | `{worst}` | {p_value:.2g} |")
        missed |= p_value < 0.01
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
