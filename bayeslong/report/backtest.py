"""A backtest's figures as text, for the terminal and for its report."""

from functools import partial
from math import isfinite
from pathlib import Path

import pandas as pd

from bayeslong.analysis.backtest import Backtest
from bayeslong.dynamics.indices import FORCE, SURVIVOR
from bayeslong.report.figures import Exhibit
from bayeslong.report.numbers import MISSING
from bayeslong.report.page import embedded, write_page

_CAPTIONS = {SURVIVOR: "Survivor indices", FORCE: "Death rates"}
_FORMATS = {"coverage": ".0%", "crps": ".4f", "log_score": ".2f", "bias": "+.4f"}
KEY = (
    "In brackets are standard errors, clustered by population and origin. A lower CRPS and a "
    "higher log score are better. Bias is the mean forecast less the outcome."
)


def score_tables(found: Backtest, by: tuple[str, ...] = ()) -> dict[str, pd.DataFrame]:
    """Return each index's table of text by its caption."""
    summary, tables = found.summary(by), {}
    headers = f"inside {summary['level'].iloc[0]:.0%}", "CRPS", "log score", "bias"
    for index, rows in summary.groupby("index", sort=False):
        cells = {
            header: [_cell(x, se, form) for x, se in zip(rows[key], rows[f"{key}_se"], strict=True)]
            for header, (key, form) in zip(headers, _FORMATS.items(), strict=True)
        }
        tables[_CAPTIONS[index]] = rows[["model", *by, "outcomes"]].astype(str).assign(**cells)
    return tables


def write_backtest_report(
    title: str, basis: str, found: Backtest, credits: list[str], folder: Path
) -> None:
    """Write `report.html` and `figures/` into a folder."""
    exhibits = [
        Exhibit(f"{kind}{end}", f"{kind}{end}", partial(found.plot, kind, index=index))
        for index, end in [(SURVIVOR, ""), (FORCE, "_rates")]
        for kind in ("scores", "pit", "intervals")
    ]
    splits = {by: score_tables(found, (by,)) for by in ("horizon", "origin", "population")}
    content = {"found": found, "tables": score_tables(found), "splits": splits, "key": KEY}
    images = embedded(exhibits, folder)
    write_page(
        "backtest", folder, title=title, basis=basis, credits=credits, images=images, **content
    )


def _cell(value: float, error: float, form: str) -> str:
    if not isfinite(value):
        return MISSING
    return f"{value:{form}}" + f" ({error:{form.lstrip('+')}})" * isfinite(error)
