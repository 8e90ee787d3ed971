"""The result of a backtest: every outcome's scores, and the tables and plots made from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeslong.core.display import summary_html
from bayeslong.core.errors import InputError, look_up, warn
from bayeslong.core.spec import as_list
from bayeslong.dynamics.indices import FORCE, SURVIVOR
from bayeslong.mortality.forecasts import ANNUITY, YEARS_LIVED

if TYPE_CHECKING:
    from bayeslong.charts.placement import AnyAxes, AnyFigure

_FIT_COLUMNS = ["population", "sex", "model", "origin", "status", "r_hat", "ess", "notes"]
_GROUPING_COLUMNS = {name: name for name in ("population", "sex", "origin", "age", "horizon")}
# Each mean in the summary, and the column of the scores that it is the mean of.
_AVERAGED_COLUMNS = {
    "coverage": "covered",
    "crps": "crps",
    "log_score": "log_score",
    "bias": "error",
}
# The same for the means that are relative to the outcome. They follow `level` in the summary.
_RELATIVE_COLUMNS = {"relative_crps": "crps", "relative_bias": "error"}
_INDICES = {name: name for name in (SURVIVOR, FORCE, YEARS_LIVED, ANNUITY)}


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Forecasts from past origins beside what happened, as `backtest` returns them.

    An outcome is one cohort at one horizon, from one origin in one population. Each is scored on
    two indices: "survivor", the cohort's survivor index up to the horizon, and "force", its death
    rate in the last of those years. Each of any `lifetimes` is scored on two others: "years_lived",
    the sum of the survivor index over its years, and "annuity", that sum discounted. `backtest` has
    an example.
    """

    _scores: pd.DataFrame
    _fits: pd.DataFrame
    _design_notes: tuple[str, ...]

    def scores(self, index: str = SURVIVOR) -> pd.DataFrame:
        """Tabulate the forecast and the scores of each outcome.

        Parameters
        ----------
        index
            "survivor" (the default) scores the cohort's survivor index, and "force" its death rate
            in the last year of the horizon. "years_lived" and "annuity" score any `lifetimes`. A
            study writes these tables to `backtest.csv`, `backtest_rates.csv`,
            `backtest_years_lived.csv` and `backtest_annuities.csv`.

        Returns
        -------
        pandas.DataFrame
            A row for each `population`, `sex`, `model`, `origin`, `age` and `horizon`. It has the
            `observed` value; the forecast's `mean`, `sd`, `lower`, `upper` and `level`; whether
            that interval `covered` the outcome; the `crps`, where lower is better; the `log_score`,
            where higher is; `pit`, the forecast's probability of less than the outcome; and the
            `flag`, which is "poor_fit" or empty.
        """
        rows = self._scores[self._scores["index"] == look_up("index", index, _INDICES)]
        if rows.empty:
            raise InputError(f"{index!r} is scored only for the outcomes of 'lifetimes'")
        return rows.drop(columns="index").reset_index(drop=True)

    def summary(self, by: str | Sequence[str] = ()) -> pd.DataFrame:
        """Tabulate each model's mean scores, as in `backtest_summary.csv`.

        The standard errors are clustered: all outcomes of one population and origin, of either sex,
        count as one observation.

        Parameters
        ----------
        by
            Any of "population", "sex", "origin", "age" and "horizon", to split the means by.

        Returns
        -------
        pandas.DataFrame
            A row for each `model`, `index` and group, with its numbers of `outcomes` and
            `clusters`. Then come `coverage`, `crps`, `log_score` and `bias`, each with its standard
            error in a column that ends in `_se`, and the intervals' `level`. `bias` is the
            forecast's mean minus the outcome. Last come `relative_crps` and `relative_bias`, with
            their errors, which are means of shares of each positive outcome.
        """
        keys = ["model", "index"]
        keys += [look_up("column", key, _GROUPING_COLUMNS) for key in as_list(by)]
        scores = self._scores.assign(error=self._scores["mean"] - self._scores["observed"])
        rows = []
        for labels, group in scores.groupby(keys, sort=False):
            clusters = group.groupby(["population", "origin"]).ngroup()
            row = dict(zip(keys, labels, strict=True))
            row |= {"outcomes": len(group), "clusters": clusters.nunique()}
            for name, column in _AVERAGED_COLUMNS.items():
                row[name], row[f"{name}_se"] = clustered_mean(group[column], clusters)
            row["level"] = group["level"].iloc[0]
            outcomes = group["observed"].where(group["observed"] > 0)
            for name, column in _RELATIVE_COLUMNS.items():
                row[name], row[f"{name}_se"] = clustered_mean(group[column] / outcomes, clusters)
            rows.append(row)
        return pd.DataFrame(rows)

    def fits(self) -> pd.DataFrame:
        """Tabulate how each fit went, as in `backtest_fits.csv`.

        Returns
        -------
        pandas.DataFrame
            A row for each `population`, `sex`, `model` and `origin`. It has the `status` ("ok",
            "poor_fit" or "failed"), the worst `r_hat` and `ess`, and the fit's `notes`.
        """
        return self._fits.reindex(columns=_FIT_COLUMNS)

    @property
    def failures(self) -> tuple[str, ...]:
        """A sentence for each fit that failed, which says why."""
        sentences = []
        for fit in self._fits.query("status == 'failed'").itertuples():
            population = ", ".join(label for label in (fit.population, fit.sex) if label)
            sentences.append(f"{fit.model} on {population} up to {fit.origin} failed: {fit.notes}")
        return tuple(sentences)

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on what the backtest left out, and on each model's poor or failed fits.

        They name the origins, cohorts, horizons and excluded years that the data do not cover, and
        the fits whose window was cut short.
        """
        notes = list(self._design_notes)
        for model, fits in self._fits.groupby("model", sort=False):
            counts = fits["status"].value_counts()
            if poor := counts.get("poor_fit"):
                notes.append(
                    f"Of the {len(fits)} fits of {model}, {poor} failed their convergence checks. "
                    "They are scored, and flagged poor_fit."
                )
            if failed := counts.get("failed"):
                notes.append(
                    f"Of the {len(fits)} fits of {model}, {failed} failed. Its means leave those "
                    "outcomes out, so compare them with care."
                )
        return tuple(notes)

    def plot(
        self,
        kind: str = "pit",
        *,
        index: str = SURVIVOR,
        figure: "AnyFigure | None" = None,
        ax: "AnyAxes | None" = None,
    ) -> Any:
        """Draw a chart of the forecasts.

        Parameters
        ----------
        kind
            "pit": each model's histogram of PIT values, which is flat if it is well calibrated.
            "scores": coverage, CRPS and log score by model. "intervals": each outcome against its
            interval.
        index
            "survivor" (the default), "force", "years_lived" or "annuity".
        figure, ax
            Where to draw: a matplotlib Figure or SubFigure, or else one Axes or one for each
            panel. By default pyplot makes a figure.

        Returns
        -------
        matplotlib.axes.Axes or several
            The axes of the chart's panels.
        """
        from bayeslong.charts import backtest as charts
        from bayeslong.charts.placement import choose_target

        target = choose_target(figure, ax)
        scores = self.scores(index)
        summary = self.summary()
        drawings = {
            "pit": lambda: charts.pit(scores, target),
            "scores": lambda: charts.scores(summary[summary["index"] == index], target),
            "intervals": lambda: charts.intervals(scores, target),
        }
        return look_up("plot", kind, drawings)()

    def warn(self) -> None:
        """Issue a warning for each failure and each note. Each traceback is shown once."""
        failed_fits = self._fits.query("status == 'failed'")
        shown = {""}
        for message, fit in zip(self.failures, failed_fits.itertuples(), strict=True):
            warn(message if fit.traceback in shown else f"{message}\n{fit.traceback}")
            shown.add(fit.traceback)
        for note in self.notes:
            warn(note)

    def _repr_html_(self) -> str:
        """Return the card that a notebook shows."""
        return summary_html(self, self.summary(), [*self.failures, *self.notes])

    def __repr__(self) -> str:
        models = ", ".join(self._fits["model"].unique())
        outcome_count = self.summary()["outcomes"].max()
        suffix = f"; {len(self.failures)} FAILED" if self.failures else ""
        return f"<Backtest of {models} on {outcome_count} outcomes{suffix}>"


def clustered_mean(values: pd.Series, clusters: pd.Series) -> tuple[float, float]:
    """Return a mean and its cluster-robust standard error, which is NaN for a single cluster.

    `clusters` labels each value's cluster. Only whole clusters are taken to be independent. Missing
    values are left out.
    """
    values = values.dropna().astype(float)
    residual_sums = (values - values.mean()).groupby(clusters[values.index]).sum()
    count = len(residual_sums)
    if count < 2:
        return values.mean(), np.nan
    variance_of_sum = residual_sums @ residual_sums * count / (count - 1)
    return values.mean(), float(np.sqrt(variance_of_sum) / len(values))
