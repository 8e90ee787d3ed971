"""The report's tables and chart of life expectancy and of improvements."""

from collections.abc import Iterator, Mapping
from functools import partial

import pandas as pd

from bayeslong.charts.improvements import improvements
from bayeslong.core.labels import label
from bayeslong.mortality.gapc.drifts import PRIOR_OF_DRIFT
from bayeslong.mortality.projection_summary import (
    DATA,
    IMPROVEMENT,
    LIFE_EXPECTANCIES,
    MODEL_ALONE,
    PROJECTION,
    ProjectionSummary,
)
from bayeslong.report.figures import FigureSpec, on_figure

_SOURCE_LABELS = {DATA: "Observed", PROJECTION: "Projected", MODEL_ALONE: "Model before centring"}


def merge_summaries(summaries: Mapping[str, ProjectionSummary]) -> ProjectionSummary:
    """Merge several models' summaries into one, in which each projection has its model's name."""
    tables = []
    warnings: list[str] = []
    for name, summary in summaries.items():
        rows = summary.table[summary.table["source"] != MODEL_ALONE]
        tables.append(rows.replace({"source": {PROJECTION: label(name)}}))
        warnings += (f"{label(name)}: {text}" for text in summary.warnings)
    return ProjectionSummary(pd.concat(tables), warnings)


def projection_tables(summary: pd.DataFrame) -> dict[str, dict[str, dict[str, dict]]]:
    """Lay out a projection's summary as tables: by caption, row and column, the row of a cell."""
    tables: dict[str, dict[str, dict[str, dict]]] = {}
    for population, rows in summary.groupby("population", sort=False):
        prefix = f"{population}: " if population else ""
        expectancies = rows[rows["quantity"].isin(LIFE_EXPECTANCIES)]
        for row in expectancies.to_dict("records"):
            year = expectancies["first_year"].max()
            when = year if year > 1 else "the first year"
            table = tables.setdefault(f"{prefix}Life expectancy in {when}, in years", {})
            kind = "Cohort" if LIFE_EXPECTANCIES[row["quantity"]] else "Period"
            source = _SOURCE_LABELS.get(row["source"], row["source"])
            if row["source"] == DATA:
                source += f" in {row['first_year']}"
            table.setdefault(source, {})[f"{kind}, at {row['first_age']}"] = row
        by_age = rows[rows["quantity"] == IMPROVEMENT]
        for row in by_age.to_dict("records"):
            table = tables.setdefault(f"{prefix}Fall in death rates by age, in percent a year", {})
            table.setdefault(_label(row), {})[f"{row['first_age']}-{row['last_age']}"] = row
    return tables


def table_columns(table: dict[str, dict[str, dict]]) -> list[str]:
    """List the columns of one of the `projection_tables`, with period before cohort, and by age."""
    cells = {column: row for by_column in table.values() for column, row in by_column.items()}
    return sorted(
        cells, key=lambda column: (column.startswith("Cohort"), cells[column]["first_age"])
    )


def drift_sentences(summary: pd.DataFrame) -> Iterator[str]:
    """Yield a sentence that states each drift as a percentage a year."""
    for row in summary[summary["quantity"] == "drift"].itertuples():
        name = f"{row.population}.{row.source}" if row.population else row.source
        subject = f"The parameter {name}"
        if row.source.endswith(PRIOR_OF_DRIFT):
            subject = f"The centre of the prior of {name.replace(PRIOR_OF_DRIFT, 'drift')}"
        interval = "" if pd.isna(row.lower) else f" ({row.lower:z.2f}% to {row.upper:z.2f}%)"
        ages = "at the mean age"
        if not pd.isna(row.first_age):
            ages = f"on average over ages {row.first_age}-{row.last_age}"
        yield f"{subject} means an improvement of {row.value:z.2f}% a year{interval}, {ages}."


def projection_figures(summary: pd.DataFrame) -> list[FigureSpec]:
    """List the chart of improvements, if there are any at two bands of ages or more.

    Of the future it shows the first period, and the second only for the projection itself.
    """
    rows = summary[summary["quantity"] == IMPROVEMENT]
    if rows["first_age"].nunique() < 2:
        return []
    is_past, is_projection = rows["source"] == DATA, rows["source"] == PROJECTION
    is_first_period = rows["first_year"].eq(rows["first_year"][~is_past].min()).fillna(False)
    lines = rows.assign(
        label=[_label(row) for row in rows.to_dict("records")],
        age=(rows["first_age"] + rows["last_age"] + 1).astype(float) / 2,
        is_past=is_past,
        lower=rows["lower"].where(is_projection & is_first_period),
    )[is_past | is_projection | is_first_period]
    return [FigureSpec("improvements", "improvements", on_figure(partial(improvements, lines)))]


def _label(row: dict) -> str:
    """Name the source and the years of a row of improvements."""
    source = _SOURCE_LABELS.get(row["source"], row["source"])
    years = f"{row['first_year']}-{row['last_year']}"
    return f"{source}, {years}" if row["first_year"] > 1000 else f"{source}, years {years}"
