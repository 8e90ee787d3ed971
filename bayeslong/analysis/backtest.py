"""The result of a backtest: every outcome's scores, and the tables and plots made from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeslong.core.display import card
from bayeslong.core.errors import choose, warn
from bayeslong.core.spec import as_list
from bayeslong.dynamics.indices import FORCE, SURVIVOR

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIT_COLUMNS = ["population", "sex", "model", "origin", "status", "r_hat", "ess", "notes"]
_GROUPS = {name: name for name in ("population", "sex", "origin", "age", "horizon")}
_MEANS = {"coverage": "covered", "crps": "crps", "log_score": "log_score", "bias": "error"}


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Forecasts beside what happened, as `backtest` returns them."""

    _scores: pd.DataFrame
    _fits: pd.DataFrame
    _notes: tuple[str, ...]

    def scores(self, index: str = SURVIVOR) -> pd.DataFrame:
        """Tabulate each outcome of an index: `backtest.csv`, or for "force" `backtest_rates.csv`.

        A "survivor" index is that of a cohort up to the horizon, and its "force" is that cohort's
        death rate in the last of those years. `pit` is the forecast's probability of less.
        """
        chosen = choose("index", index, {SURVIVOR: SURVIVOR, FORCE: FORCE})
        rows = self._scores[self._scores["index"] == chosen]
        return rows.drop(columns="index").reset_index(drop=True)

    def summary(self, by: str | Sequence[str] = ()) -> pd.DataFrame:
        """Tabulate each model's mean scores with their standard errors: `backtest_summary.csv`.

        `by` splits them by any of "population", "sex", "origin", "age" and "horizon". `bias` is
        the forecast's mean less the outcome. The errors are clustered: all outcomes of one
        population and origin, of either sex, count as one observation.
        """
        keys = ["model", "index", *(choose("column", key, _GROUPS) for key in as_list(by))]
        scores, rows = self._scores.assign(error=self._scores.eval("mean - observed")), []
        for labels, group in scores.groupby(keys, sort=False):
            clusters = group.groupby(["population", "origin"]).ngroup()
            row = dict(zip(keys, labels, strict=True))
            row |= {"outcomes": len(group), "clusters": clusters.nunique()}
            for name, column in _MEANS.items():
                row[name], row[f"{name}_se"] = clustered_mean(group[column], clusters)
            rows.append(row | {"level": group["level"].iloc[0]})
        return pd.DataFrame(rows)

    def fits(self) -> pd.DataFrame:
        """Tabulate each fit's `status` ("ok", "poor_fit" or "failed"): `backtest_fits.csv`."""
        return self._fits.reindex(columns=_FIT_COLUMNS)

    @property
    def failures(self) -> tuple[str, ...]:
        """Why each fit that failed did so."""
        return tuple(
            f"{row.model} on {_where(row)} failed: {row.notes}"
            for row in self._fits.query("status == 'failed'").itertuples()
        )

    @property
    def notes(self) -> tuple[str, ...]:
        """What the data did not reach, and which models' scores rest on poor or on fewer fits."""
        notes = list(self._notes)
        for model, own in self._fits.groupby("model", sort=False):
            counts = own["status"].value_counts()
            if poor := counts.get("poor_fit"):
                notes.append(
                    f"Of the {len(own)} fits of {model}, {poor} failed their convergence checks. "
                    "They are scored, and flagged poor_fit."
                )
            if failed := counts.get("failed"):
                notes.append(
                    f"Of the {len(own)} fits of {model}, {failed} failed. Its means leave those "
                    "outcomes out, so compare them with care."
                )
        return tuple(notes)

    def plot(
        self, kind: str = "pit", *, index: str = SURVIVOR, figure: "Figure | None" = None
    ) -> Any:
        """Draw a chart of the forecasts of an `index`, and return its axes.

        Parameters
        ----------
        kind
            "pit": each model's histogram of PIT values, which is flat if its forecasts hold.
            "scores": coverage, CRPS and log score by model. "intervals": each outcome against its
            interval.
        index
            "survivor" or "force".
        figure
            The matplotlib figure to draw on. By default pyplot makes one.
        """
        from bayeslong.charts import backtest as charts

        scores, summary = self.scores(index), self.summary()
        drawings = {
            "pit": lambda: charts.pit(scores, figure),
            "scores": lambda: charts.scores(summary[summary["index"] == index], figure),
            "intervals": lambda: charts.intervals(scores, figure),
        }
        return choose("plot", kind, drawings)()

    def warn(self) -> None:
        """Warn of each failure and note."""
        for message in (*self.failures, *self.notes):
            warn(message)

    def _repr_html_(self) -> str:
        return card(self, self.summary(), [*self.failures, *self.notes])

    def __repr__(self) -> str:
        models, outcomes = self._fits["model"].unique(), self.summary()["outcomes"].max()
        failed = f"; {len(self.failures)} FAILED" * bool(self.failures)
        return f"<Backtest of {', '.join(models)} on {outcomes} outcomes{failed}>"


def clustered_mean(values: pd.Series, clusters: pd.Series) -> tuple[float, float]:
    """Return a mean and its standard error, when only whole clusters are independent."""
    values = values.dropna().astype(float)
    sums = (values - values.mean()).groupby(clusters[values.index]).sum()
    if len(sums) < 2:
        return values.mean(), np.nan
    return values.mean(), float(np.sqrt(sums @ sums * len(sums) / (len(sums) - 1)) / len(values))


def _where(row: Any) -> str:
    return ", ".join(filter(None, [row.population, row.sex])) + f" up to {row.origin}"
