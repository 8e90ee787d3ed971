"""Price one S-forward on fits with and without 2020-2022. Exits 1 on a miss.

It needs the HMD's files for the USA under $BAYESLONG_HMD, and prints a Markdown table.
"""

import sys
import warnings
from functools import partial
from pathlib import Path

import bayeslong as bl
from bayeslong.core.tasks import Runner, Task, check_results
from bayeslong.study.backtesting import BacktestStudy

STUDY = Path(__file__).parents[1] / "models" / "backtest.toml"
MODELS = {
    "`apci`": bl.APCI(),
    "`stack`": BacktestStudy.read(STUDY).models["stack"],
    '`lee_carter`, `jumps = "fading"`': bl.LeeCarter(jumps="fading"),
    '`lee_carter`, `jumps = "transitory"`': bl.LeeCarter(jumps="transitory"),
    "`lee_carter` without 2020-2022": bl.LeeCarter(exclude_years=[2020, 2021, 2022]),
    "`lee_carter`": bl.LeeCarter(),
}
# The first takes the pandemic for a trend. The second's cohort effects move with the recent data,
# whether or not the pandemic's years are among them.
FREE_TO_MOVE = "`lee_carter`", "`apci`"


def par_rates(model: bl.APCI | bl.LeeCarter | bl.Stack) -> list[tuple[float, float, float, bool]]:
    """Return those of men aged 65 in 2023, over 2023-2047, from fits to 2019 and to 2022."""
    found, forward = [], bl.SForward(age=65, maturity=25)
    for last in (2019, 2022):
        data = bl.read_experience(hmd="USA", sex="male", ages=(55, 89), years=(1980, last))
        with warnings.catch_warnings(action="ignore"):
            fit = model.restricted_to(data).fit(data, seed=1)
            prices = bl.price(fit, forward, curve=bl.FlatCurve(0.03), valuation_year=2022)
        row = prices.summary().query("quantity == 'par_rate'").iloc[0]
        found.append((*row[["predictive", "lower", "upper"]], fit.diagnostics.ok))
    return found


def main() -> int:
    """Print each model's two prices. Most should stay inside their earlier interval."""
    results = Runner().run([Task(name, partial(par_rates, m)) for name, m in MODELS.items()])
    check_results(results)
    print("| Model | Fitted to 2019 | Fitted to 2022 | Inside |\n|---|---|---|---|")
    missed = False
    for name, (before, after) in zip(MODELS, results, strict=True):
        inside = before[1] < after[0] < before[2]
        cells = [
            f"{x:.3f} [{low:.3f}, {high:.3f}]" + ("" if ok else " (poor fit)")
            for x, low, high, ok in (before, after)
        ]
        print(f"| {name} | {' | '.join(cells)} | {'yes' if inside else 'no'} |")
        missed |= not inside and name not in FREE_TO_MOVE
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
