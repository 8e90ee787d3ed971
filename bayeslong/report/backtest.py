"""A backtest's tables of scores, for the terminal and the HTML page, and that page itself."""

from collections.abc import Mapping, Sequence
from functools import partial
from math import isfinite
from pathlib import Path

import pandas as pd

from bayeslong.analysis.backtest_result import Backtest
from bayeslong.dynamics.indices import FORCE, SURVIVOR
from bayeslong.mortality.forecasts import ANNUITY, YEARS_LIVED
from bayeslong.pricing.presentation.formatting import MISSING
from bayeslong.report.figures import FigureSpec
from bayeslong.report.page import save_and_embed, write_page

_INDEX_CAPTIONS = {SURVIVOR: "Survivor indices", FORCE: "Death rates"}
_SCORE_FORMATS = {"coverage": ".0%", "crps": ".4f", "log_score": ".2f", "bias": "+.4f"}
_LIFETIME_CAPTIONS = {
    YEARS_LIVED: "Whole years lived, with CRPS and bias as shares of the outcome",
    ANNUITY: "Annuity values, with CRPS and bias as shares of the outcome",
}
_LIFETIME_FORMATS = {
    "coverage": ".0%",
    "relative_crps": ".2%",
    "log_score": ".2f",
    "relative_bias": "+.2%",
}
SCORE_LEGEND = (
    "In brackets are standard errors, clustered by population and origin. A lower CRPS and a "
    "higher log score are better. Bias is the mean forecast less the outcome."
)


def score_tables(backtest: Backtest, by: tuple[str, ...] = ()) -> dict[str, pd.DataFrame]:
    """Return a table of mean scores, as text, for each index that was scored.

    The tables are keyed by caption. Each has a row for each model, and within that for each value
    of the columns in `by`.
    """
    tables = {}
    for index, rows in backtest.summary(by).groupby("index", sort=False):
        if index in _INDEX_CAPTIONS:
            tables[_INDEX_CAPTIONS[index]] = _as_text(rows, by, _SCORE_FORMATS)
    others = [column for column in by if column != "horizon"]
    for index, rows in backtest.summary(["age", "horizon", *others]).groupby("index", sort=False):
        if index in _LIFETIME_CAPTIONS:
            ages = rows["age"].astype(str) + " to " + (rows["age"] + rows["horizon"]).astype(str)
            table = _as_text(rows.assign(ages=ages), ["ages", *others], _LIFETIME_FORMATS)
            tables[_LIFETIME_CAPTIONS[index]] = table
    return tables


def _as_text(rows: pd.DataFrame, labels: Sequence[str], formats: Mapping[str, str]) -> pd.DataFrame:
    """Write some rows of a summary as text: their `labels`, and the scores that have `formats`."""
    headers = f"inside {rows['level'].iloc[0]:.0%}", "CRPS", "log score", "bias"
    table = rows[["model", *labels, "outcomes"]].astype(str)
    for header, (score, format_spec) in zip(headers, formats.items(), strict=True):
        pairs = zip(rows[score], rows[f"{score}_se"], strict=True)
        table[header] = [_format_score(mean, error, format_spec) for mean, error in pairs]
    return table


def write_backtest_report(
    title: str,
    subtitle: str,
    backtest: Backtest,
    credits: Sequence[str],
    warnings: Sequence[str],
    folder: Path,
) -> None:
    """Write a backtest's `report.html` and `figures/` into a folder.

    The `credits` name the sources of the data. The `warnings` are listed after the backtest's own
    failures and notes.
    """
    figures = [
        FigureSpec(kind + suffix, kind + suffix, partial(backtest.plot, kind, index=index))
        for index, suffix in [(SURVIVOR, ""), (FORCE, "_rates")]
        for kind in ("scores", "pit", "intervals")
    ]
    if YEARS_LIVED in backtest.summary()["index"].to_numpy():
        draw = partial(backtest.plot, "intervals", index=YEARS_LIVED)
        figures.append(FigureSpec("intervals_years_lived", "intervals_years_lived", draw))
    write_page(
        "backtest",
        folder,
        title=title,
        subtitle=subtitle,
        backtest=backtest,
        tables=score_tables(backtest),
        splits={by: score_tables(backtest, (by,)) for by in ("horizon", "origin", "population")},
        legend=SCORE_LEGEND,
        images=save_and_embed(figures, folder),
        credits=credits,
        warnings=warnings,
    )


def _format_score(mean: float, standard_error: float, format_spec: str) -> str:
    """Write a mean score, with its standard error in brackets if it has one."""
    if not isfinite(mean):
        return MISSING
    text = format(mean, format_spec)
    if isfinite(standard_error):
        text += f" ({format(standard_error, format_spec.lstrip('+'))})"
    return text
