"""The chart of past and projected mortality improvements by age."""

from typing import Any

import pandas as pd

from bayeslong.charts import palette, style
from bayeslong.charts.panels import make_panels
from bayeslong.charts.placement import Target


def improvements(rows: pd.DataFrame, target: Target) -> Any:
    """Draw each source's improvements against age, in a panel for each population.

    `rows` has the columns `population`, `label`, `age` and `value`; `is_past`, which makes a line
    dashed; and `lower` and `upper`, which are shaded where they are not NaN.
    """
    by_population = rows.groupby("population", sort=False)
    labels = list(rows["label"].unique())
    panels = make_panels(target, len(by_population), 2, 3.6, sharey=True)
    for ax, (population, own_rows) in zip(panels, by_population, strict=True):
        ax.axhline(0, color=palette.ink(), linewidth=style.line_width(0.4))
        for label, line in own_rows.groupby("label", sort=False):
            appearance = palette.numbered(labels.index(label)) | {
                "linestyle": "--" if line["is_past"].any() else "-",
                "linewidth": style.line_width(),
                "markersize": style.marker_size(0.8),
            }
            ax.plot(line["age"], line["value"], label=label, **appearance)
            if line["lower"].notna().all():
                ends = line["lower"], line["upper"]
                ax.fill_between(line["age"], *ends, color=appearance["color"], alpha=0.15, lw=0)
        if population:
            panels.set_title(ax, style.label_text(population))
    panels.set_xlabel("Middle of the band of ages (years)")
    panels.set_ylabel("Fall in death rates (% a year)")
    panels.add_legend()
    return panels.finish()
