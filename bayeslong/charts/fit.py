"""Charts of a fitted model and of its projection."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.ticker import LogLocator

from bayeslong.charts import palette, style
from bayeslong.charts.panels import has_room_for, make_panels
from bayeslong.charts.placement import Target
from bayeslong.charts.ticks import RoundTicks
from bayeslong.core.types import Floats, Ints

_MOST_COHORTS = 4
_NEW_COHORTS = 25
_TRACE_DRAWS = 200
_PREDICTOR = "Terms of log m or logit q"
_FAN = {0.95: 0.15, 0.8: 0.3, 0.5: 0.5}


def estimates(curves: Mapping[str, xr.DataArray], target: Target, unit: str = _PREDICTOR) -> Any:
    """Draw the posterior mean and 95% interval of each named curve, in a panel of its own."""
    panels = make_panels(target, len(curves), 3, 2.9)
    for ax, (name, values) in zip(panels, curves.items(), strict=True):
        ax.set(
            xlabel=draw_mean_and_interval(ax, values).capitalize(), ylabel=style.label_text(name)
        )
        ax.xaxis.set_major_locator(RoundTicks(5, whole=True))
    panels.set_ylabel(unit)
    panels.add_legend()
    return panels.finish()


def draw_mean_and_interval(ax: Any, values: xr.DataArray) -> str:
    """Draw a curve's posterior mean, and return the name of the dimension along the x-axis.

    The 95% interval is drawn too, unless there is only one draw.
    """
    mean = values.mean(["chain", "draw"])
    along = mean[mean.dims[0]]
    if values.size > mean.size:
        ends = values.quantile([0.025, 0.975], ["chain", "draw"])
        ax.fill_between(
            along, *ends, color=palette.accent(), alpha=0.25, lw=0, label="95% interval"
        )
    ax.plot(along, mean, color=palette.accent(), linewidth=style.line_width(), label="Estimate")
    return str(along.name)


def cohort_effects(
    fitted: xr.DataArray, mean: xr.DataArray, sd: xr.DataArray, target: Target
) -> Any:
    """Draw the `fitted` cohort effects, beside the `mean` and `sd` of the projected ones."""
    (ax,) = panels = make_panels(target, 1, 1, 3.4)
    born = fitted["cohort"].to_numpy()
    mean, sd = (x.sel(cohort=slice(born[0], born[-1] + _NEW_COHORTS)) for x in (mean, sd))
    appearance: dict[str, Any] = {"color": palette.second_accent(), "lw": 0, "alpha": 0.16}
    ends = mean - 1.96 * sd, mean + 1.96 * sd
    draw_mean_and_interval(ax, fitted)
    ax.fill_between(mean["cohort"], *ends, label="95% range", **appearance)
    ax.plot(
        mean["cohort"],
        mean,
        "--",
        color=appearance["color"],
        linewidth=style.line_width(),
        label="Projected",
    )
    ax.axvline(born[-1], color=palette.ink(), linewidth=style.line_width(0.5), linestyle=":")
    ax.set(xlabel="Year of birth", ylabel="Cohort effect gamma (log m or logit q)")
    panels.add_legend()
    return panels.finish()[0]


def forward_rates(surfaces: Mapping[str, xr.DataArray], target: Target) -> Any:
    """Draw contours of the first (age, year) surface of rates.

    Each other surface gets a panel with contours of its percentage difference from the first.
    """
    (name, base), *others = surfaces.items()
    panels = make_panels(target, len(surfaces), 3, 3.0, sharey=True)
    grid, gaps = (base["year"], base["age"]), [100 * (other / base - 1) for _, other in others]
    levels = LogLocator(subs=[1, 2, 5]).tick_values(float(base.min()), float(base.max()))
    lines = panels[0].contour(*grid, base, levels, colors=[palette.accent()])
    panels[0].clabel(lines, fmt="%g", fontsize="small")
    panels.set_title(panels[0], f"{style.label_text(name)}: deaths per person-year")
    for ax, (other, _), gap in zip(list(panels)[1:], others, gaps, strict=True):
        if np.ptp(gap.to_numpy()) > 1e-6:
            lines = ax.contour(*grid, gap, 7, colors=[palette.second_accent()])
            ax.clabel(lines, fmt="%+g%%", fontsize="small")
        panels.set_title(ax, f"{style.label_text(other)}: change")
    for ax in panels:
        ax.set(xlabel="Year", ylabel="Age (years)" if ax in panels.first_in_rows else "")
        ax.xaxis.set_major_locator(RoundTicks(4, whole=True))
    return panels.finish()


def cohorts(born: Ints, ages: Ints, rates: Floats, survival: Floats, target: Target) -> Any:
    """Draw a few cohorts' observed rates and survival, beside what the model expected.

    Parameters
    ----------
    born : (cohort,)
        The years of birth.
    ages, rates : (step, cohort)
        The age in each year of observation, and the death rate that was observed.
    survival : (step, cohort)
        The survival that the model expects from each cohort's first rate.
    """
    panels = make_panels(target, 2, 2, 3.4)
    expected = -np.diff(np.log(survival), axis=0, prepend=0)
    observed = np.exp(-rates.cumsum(axis=0))
    for i, cohort in enumerate(style.evenly_spaced(range(len(born)), _MOST_COHORTS)):
        dots = palette.numbered(i) | {"markersize": style.marker_size(0.6), "linestyle": ""}
        line = {"color": dots["color"], "linewidth": style.line_width()}
        panels[0].semilogy(ages[:, cohort], rates[:, cohort], label=f"Born {born[cohort]}", **dots)
        panels[0].semilogy(ages[:, cohort], expected[:, cohort], **line)
        panels[1].plot(ages[:, cohort] + 1, observed[:, cohort], **dots)
        panels[1].plot(ages[:, cohort] + 1, survival[:, cohort], **line)
    panels[0].plot(
        [], [], color=palette.ink(), linewidth=style.line_width(), label="Expected at the start"
    )
    panels[0].set(xlabel="Age (years)", ylabel="Deaths per person-year")
    panels[0].yaxis.set_major_locator(LogLocator(subs=[1, 2, 5]))
    panels[0].yaxis.set_major_formatter("{x:g}")
    panels[0].yaxis.set_minor_formatter("")
    panels[1].set(xlabel="Age (years)", ylabel="Share still alive")
    panels.add_legend()
    return panels.finish()


def priors(prior: xr.Dataset, posterior: xr.Dataset, target: Target) -> Any:
    """Draw each parameter's prior under its posterior, both scaled to the same height."""
    names = [str(name) for name in prior if f"sqrt_{name}" not in prior]
    panels = make_panels(target, len(names), 4, 1.9)
    appearances: dict[str, Any] = {
        "Prior": {
            "facecolor": palette.shade(0.13),
            "edgecolor": palette.shade(0.58),
            "lw": style.line_width(0.5),
        },
        "Posterior": {"facecolor": palette.accent(), "edgecolor": palette.accent(), "alpha": 0.55},
    }
    for ax, name in zip(panels, names, strict=True):
        for draws, (label, appearance) in zip([prior, posterior], appearances.items(), strict=True):
            values = draws[name].to_numpy().ravel()
            low, high = np.quantile(values, [0.002, 0.995])
            counts, edges = np.histogram(values, 30, (low, high))
            ax.stairs(counts / counts.max(), edges, fill=True, label=label, **appearance)
        ax.set(xlabel=name, yticks=[])
        ax.xaxis.set_major_locator(RoundTicks(3))
        ax.spines["left"].set_visible(False)
    panels.set_ylabel("Density, scaled to one height")
    panels.add_legend()
    return panels.finish()


def traces(names: Sequence[str], values: Floats, target: Target) -> Any:
    """Draw each chain of some (parameter, chain, draw) values, at evenly spaced draws.

    Crowded panels have no scale, since their shapes matter more.
    """
    is_crowded = not has_room_for(target, len(names) // 2 + 1)
    panels = make_panels(target, len(names), 3, 1.6, sharex=True)
    shown = np.arange(0, values.shape[-1], -(-values.shape[-1] // _TRACE_DRAWS))
    for ax, name, chains in zip(panels, names, values, strict=True):
        for i, chain in enumerate(chains):
            ax.plot(shown, chain[shown], color=palette.chain(i), linewidth=style.line_width(0.4))
        panels.set_title(ax, name)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(RoundTicks(4))
        if is_crowded:
            ax.set_yticks([])
    every = f", one in {shown[1]}" if len(shown) < values.shape[-1] else ""
    panels.set_xlabel(f"Draw{every} (a shade for each chain)")
    panels.set_ylabel("Each on its own scale" if is_crowded else "In each parameter's units")
    return panels.finish()


def fan(survival: xr.DataArray, age: int, year: int, target: Target) -> Any:
    """Draw fan charts of the survivor index, and of the index minus its mean.

    The cohort is aged `age` at the end of `year`. The charts stop once the mean falls to 0.1%.
    """
    paths = survival.transpose(..., "time").to_numpy().reshape(-1, survival.sizes["time"])
    mean = paths.mean(axis=0)
    shown = slice(max(2, int(np.count_nonzero(mean > 1e-3)) + 1))
    paths, mean, times = paths[:, shown], mean[shown], survival["time"].to_numpy()[shown]
    panels = make_panels(target, 2, 2, 3.2)
    since = f"Years from age {age} at the end of {year}" if year else f"Years from age {age}"
    labels = "Share still alive", "Less best estimate (percentage points)"
    for ax, values, label in zip(panels, [paths, 100 * (paths - mean)], labels, strict=True):
        for level, shade in _FAN.items():
            ends = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0)
            ax.fill_between(
                times, *ends, color=palette.accent(), alpha=shade, lw=0, label=f"{level:.0%}"
            )
        ax.plot(
            times,
            values.mean(axis=0),
            color=palette.ink(),
            linewidth=style.line_width(),
            label="Best estimate",
        )
        ax.set_ylabel(label)
    panels.set_xlabel(since)
    panels.add_legend()
    return panels.finish()
