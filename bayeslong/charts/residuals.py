"""Charts of how well a model describes its data."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayeslong.charts import palette, style
from bayeslong.charts.panels import make_panels
from bayeslong.charts.placement import Target
from bayeslong.charts.ticks import RoundTicks
from bayeslong.core.labels import label

_RESIDUAL_LIMIT = 4
_AXIS_LABELS = {"age": "Age (years)", "year": "Year", "cohort": "Year of birth"}
_BINS = 24


def heat_map(surfaces: Mapping[str, Any], target: Target) -> Any:
    """Draw a heat map of residuals by year and age, with the cells that were left out hatched.

    `surfaces` has an (age, year) array for each population, by a name that may be empty.
    """
    panels = make_panels(target, len(surfaces), 2, 3.8)
    limits = {"vmin": -_RESIDUAL_LIMIT, "vmax": _RESIDUAL_LIMIT}
    for ax, (name, surface) in zip(panels, surfaces.items(), strict=True):
        ax.grid(visible=False)
        ax.set(xlabel="Year", ylabel="Age (years)")
        ax.patch.set(hatch="xxx", edgecolor=palette.shade(0.58))
        if name:
            panels.set_title(ax, style.label_text(name))
        # Its lightness rises all the way, so that a residual's sign shows in greyscale.
        mesh = ax.pcolormesh(
            surface["year"], surface["age"], surface, cmap="cividis", rasterized=True, **limits
        )
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(RoundTicks(6, whole=True))
    label = "Observed less fitted (standard deviations)"
    panels.add_colorbar(mesh, label, extend="both")
    axes = panels.finish()
    return axes if len(axes) > 1 else axes[0]


def patterns(surfaces: Mapping[str, xr.DataArray], along: Sequence[str], target: Target) -> Any:
    """Draw deviance residuals and their mean, in a panel for each of "age", "year" or "cohort".

    `surfaces` has an (age, year) array for each population, by a name that may be empty.
    """
    panels = make_panels(target, len(along), 3, 2.9, sharey=True)
    for position, (name, surface) in enumerate(surfaces.items()):
        cells = surface.to_series().dropna().rename("residual").reset_index()
        cells["cohort"] = cells["year"] - cells["age"]
        colour = palette.numbered(position)["color"] if name else palette.accent()
        dots = {"markersize": style.marker_size(0.4), "alpha": 0.35, "mew": 0, "rasterized": True}
        for ax, dim in zip(panels, along, strict=True):
            ax.plot(cells[dim], cells["residual"], "o", color=colour, **dots)
            ax.plot(
                cells.groupby(dim)["residual"].mean(),
                color=colour if name else palette.ink(),
                linewidth=style.line_width(),
                label=f"Mean, {style.label_text(name)}" if name else "Mean",
            )
    for ax, dim in zip(panels, along, strict=True):
        ax.axhline(0, color=palette.shade(0.58), linewidth=style.line_width(0.6))
        ax.set_xlabel(_AXIS_LABELS[dim])
        ax.xaxis.set_major_locator(RoundTicks(5, whole=True))
    panels.set_ylabel("Deviance residual")
    panels.add_legend()
    axes = panels.finish()
    return axes if len(axes) > 1 else axes[0]


def predictive_check(statistics: Mapping[str, Any], target: Target) -> Any:
    """Draw histograms of each named statistic over the draws, for the data and for replicates.

    Each statistic has the arrays `observed` and `replicated`, and a `p_value`.
    """
    panels = make_panels(target, len(statistics), 3, 2.1)
    appearances = {"Replicates": palette.hatched(), "Data": palette.solid() | {"alpha": 0.7}}
    for ax, (name, statistic) in zip(panels, statistics.items(), strict=True):
        samples = statistic.replicated, statistic.observed
        for values, (source, appearance) in zip(samples, appearances.items(), strict=True):
            low, high = np.quantile(values, [0.002, 0.995])
            counts, edges = np.histogram(values, _BINS, (low, high))
            ax.stairs(counts / counts.max(), edges, fill=True, label=source, **appearance)
        ax.set(xlabel=f"{label(name)} (p = {statistic.p_value:.2f})", yticks=[])
        ax.xaxis.set_major_locator(RoundTicks(4))
        ax.spines["left"].set_visible(False)
    panels.set_ylabel("Density, scaled to one height")
    panels.add_legend()
    return panels.finish()
