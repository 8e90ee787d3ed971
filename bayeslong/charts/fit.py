"""Charts of a fitted model and of its projection."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from bayeslong.charts import style
from bayeslong.core.types import Floats, Ints

_RESIDUAL_LIMIT = 4
_MOST_COHORTS = 4
_NEW_COHORTS = 25
_TRACE_DRAWS = 200
_PREDICTOR = "Terms of log m or logit q"
_CHAINS = "#f0c05a", "#56b4e9", "#b04a00", style.INK
_FAN = {0.95: 0.15, 0.8: 0.3, 0.5: 0.5}


def factors(draws: xr.Dataset, figure: Figure | None) -> Any:
    """Draw the curves of `factor_curves`, each with its 95% interval."""
    return estimates(factor_curves(draws), figure)


def factor_curves(draws: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return the draws of the age effects, each period factor and any changing drift, by name."""
    curves = {name: draws[name] for name in ("alpha", "beta") if name in draws}
    for name in ("kappa", "drift"):
        if (history := draws.get(f"{name}_history")) is None:
            continue
        if "factor" in history.dims:
            curves |= {f"{name}[{k}]": history.sel(factor=k) for k in history["factor"].to_numpy()}
        else:
            curves[name] = history
    return curves


def estimates(
    curves: Mapping[str, xr.DataArray], figure: Figure | None, unit: str = _PREDICTOR
) -> Any:
    """Draw the posterior mean and 95% interval of each named curve, in a panel of its own."""
    axes = style.make_panels(figure, len(curves), 3, 2.9)
    for ax, (name, values) in zip(axes, curves.items(), strict=True):
        ax.set(
            xlabel=draw_mean_and_interval(ax, values).capitalize(), ylabel=style.label_text(name)
        )
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    axes[0].figure.supylabel(unit, size=10)
    style.add_legend(axes[0])
    return axes


def draw_mean_and_interval(ax: Any, values: xr.DataArray) -> str:
    """Draw a curve's posterior mean, and return the name of the dimension along the x-axis.

    The 95% interval is drawn too, unless there is only one draw.
    """
    mean = values.mean(["chain", "draw"])
    along = mean[mean.dims[0]]
    if values.size > mean.size:
        ends = values.quantile([0.025, 0.975], ["chain", "draw"])
        ax.fill_between(along, *ends, color=style.ACCENT, alpha=0.25, lw=0, label="95% interval")
    ax.plot(along, mean, color=style.ACCENT, linewidth=1.3, label="Estimate")
    return str(along.name)


def cohort_effects(
    fitted: xr.DataArray, mean: xr.DataArray, sd: xr.DataArray, figure: Figure | None
) -> Any:
    """Draw the `fitted` cohort effects, beside the `mean` and `sd` of the projected ones."""
    (ax,) = style.make_panels(figure, 1, 1, 3.4)
    born = fitted["cohort"].to_numpy()
    mean, sd = (x.sel(cohort=slice(born[0], born[-1] + _NEW_COHORTS)) for x in (mean, sd))
    appearance: dict[str, Any] = {"color": style.colour(2), "lw": 0, "alpha": 0.16}
    ends = mean - 1.96 * sd, mean + 1.96 * sd
    draw_mean_and_interval(ax, fitted)
    ax.fill_between(mean["cohort"], *ends, label="95% range", **appearance)
    ax.plot(mean["cohort"], mean, "--", color=appearance["color"], linewidth=1.3, label="Projected")
    ax.axvline(born[-1], color=style.INK, linewidth=0.6, linestyle=":")
    ax.set(xlabel="Year of birth", ylabel="Cohort effect gamma (log m or logit q)")
    style.add_legend(ax)
    return ax


def forward_rates(surfaces: Mapping[str, xr.DataArray], figure: Figure | None) -> Any:
    """Draw contours of the first (age, year) surface of rates.

    Each other surface gets a panel with contours of its percentage difference from the first.
    """
    (name, base), *others = surfaces.items()
    axes = style.make_panels(figure, len(surfaces), 3, 3.0, sharey=True)
    grid, gaps = (base["year"], base["age"]), [100 * (other / base - 1) for _, other in others]
    levels = LogLocator(subs=[1, 2, 5]).tick_values(float(base.min()), float(base.max()))
    axes[0].clabel(axes[0].contour(*grid, base, levels, colors=style.ACCENT), fmt="%g", fontsize=8)
    axes[0].set_title(f"{style.label_text(name)}: deaths per person-year", size=10)
    for ax, (other, _), gap in zip(axes[1:], others, gaps, strict=True):
        if np.ptp(gap.to_numpy()) > 1e-6:
            lines = ax.contour(*grid, gap, 7, colors=style.colour(2))
            ax.clabel(lines, fmt="%+g%%", fontsize=8)
        ax.set_title(f"{style.label_text(other)}: change", size=10)
    for ax in axes:
        ax.set(xlabel="Year", ylabel="Age (years)" if ax.get_subplotspec().is_first_col() else "")
        ax.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
    return axes


def cohorts(born: Ints, ages: Ints, rates: Floats, survival: Floats, figure: Figure | None) -> Any:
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
    axes = style.make_panels(figure, 2, 2, 3.4)
    expected = -np.diff(np.log(survival), axis=0, prepend=0)
    observed = np.exp(-rates.cumsum(axis=0))
    for i, cohort in enumerate(style.evenly_spaced(range(len(born)), _MOST_COHORTS), 1):
        dots = {"color": style.colour(i), "marker": style.marker(i), "markersize": 2.6, "ls": ""}
        line = {"color": style.colour(i), "linewidth": 1}
        axes[0].semilogy(ages[:, cohort], rates[:, cohort], label=f"Born {born[cohort]}", **dots)
        axes[0].semilogy(ages[:, cohort], expected[:, cohort], **line)
        axes[1].plot(ages[:, cohort] + 1, observed[:, cohort], **dots)
        axes[1].plot(ages[:, cohort] + 1, survival[:, cohort], **line)
    axes[0].plot([], [], color=style.INK, linewidth=1, label="Expected at the start")
    axes[0].set(xlabel="Age (years)", ylabel="Deaths per person-year")
    axes[0].yaxis.set_major_locator(LogLocator(subs=[1, 2, 5]))
    axes[0].yaxis.set_major_formatter("{x:g}")
    axes[0].yaxis.set_minor_formatter("")
    axes[1].set(xlabel="Age (years)", ylabel="Share still alive")
    style.add_legend(axes[0])
    return axes


def priors(prior: xr.Dataset, posterior: xr.Dataset, figure: Figure | None) -> Any:
    """Draw each parameter's prior under its posterior, both scaled to the same height."""
    names = [str(name) for name in prior if f"sqrt_{name}" not in prior]
    axes = style.make_panels(figure, len(names), 4, 1.9)
    appearances: dict[str, Any] = {
        "Prior": {"facecolor": "#dbe4ec", "edgecolor": "#7b8794", "lw": 0.6},
        "Posterior": {"facecolor": style.ACCENT, "edgecolor": style.ACCENT, "alpha": 0.55},
    }
    for ax, name in zip(axes, names, strict=True):
        for draws, (label, appearance) in zip([prior, posterior], appearances.items(), strict=True):
            values = draws[name].to_numpy().ravel()
            low, high = np.quantile(values, [0.002, 0.995])
            counts, edges = np.histogram(values, 30, (low, high))
            ax.stairs(counts / counts.max(), edges, fill=True, label=label, **appearance)
        ax.set(xlabel=name, yticks=[])
        ax.xaxis.set_major_locator(MaxNLocator(3))
        ax.spines["left"].set_visible(False)
    axes[0].figure.supylabel("Density, scaled to one height", size=10)
    style.add_legend(axes[0])
    return axes


def residuals(values: Any, figure: Figure | None) -> Any:
    """Draw a heat map of residuals by year and age, with the cells that were left out hatched.

    `values` is one (age, year) array, or a mapping of them by population.
    """
    named = values if isinstance(values, Mapping) else {"": values}
    axes = style.make_panels(figure, len(named), 2, 3.8)
    limits = {"vmin": -_RESIDUAL_LIMIT, "vmax": _RESIDUAL_LIMIT}
    for ax, (name, surface) in zip(axes, named.items(), strict=True):
        ax.grid(visible=False)
        ax.set(xlabel="Year", ylabel="Age (years)")
        ax.patch.set(hatch="xxx", edgecolor="#7b8794")
        ax.set_title(style.label_text(name), size=10)
        # Its lightness rises all the way, so that a residual's sign shows in greyscale.
        mesh = ax.pcolormesh(
            surface["year"], surface["age"], surface, cmap="cividis", rasterized=True, **limits
        )
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    label = "Observed less fitted (standard deviations)"
    axes[0].figure.colorbar(mesh, ax=list(axes), label=label, extend="both")
    return axes if len(axes) > 1 else axes[0]


def traces(names: Sequence[str], values: Floats, figure: Figure | None) -> Any:
    """Draw each chain of some (parameter, chain, draw) values, at evenly spaced draws."""
    axes = style.make_panels(figure, len(names), 3, 1.6, sharex=True)
    shown = np.arange(0, values.shape[-1], -(-values.shape[-1] // _TRACE_DRAWS))
    for ax, name, chains in zip(axes, names, values, strict=True):
        for i, chain in enumerate(chains):
            ax.plot(shown, chain[shown], color=_CHAINS[i % len(_CHAINS)], linewidth=0.5)
        ax.set_title(name, size=10)
        ax.locator_params(nbins=4)
    every = f", one in {shown[1]}" if len(shown) < values.shape[-1] else ""
    axes[0].figure.supxlabel(f"Draw{every} (a shade for each chain)", size=10)
    axes[0].figure.supylabel("In each parameter's units", size=10)
    return axes


def fan(survival: xr.DataArray, age: int, year: int, figure: Figure | None) -> Any:
    """Draw fan charts of the survivor index, and of the index minus its mean.

    The cohort is aged `age` at the end of `year`. The charts stop once the mean falls to 0.1%.
    """
    paths = survival.transpose(..., "time").to_numpy().reshape(-1, survival.sizes["time"])
    mean = paths.mean(axis=0)
    shown = slice(max(2, int(np.count_nonzero(mean > 1e-3)) + 1))
    paths, mean, times = paths[:, shown], mean[shown], survival["time"].to_numpy()[shown]
    axes = style.make_panels(figure, 2, 2, 3.2)
    since = f"Years from age {age} at the end of {year}" if year else f"Years from age {age}"
    labels = "Share still alive", "Less best estimate (percentage points)"
    for ax, values, label in zip(axes, [paths, 100 * (paths - mean)], labels, strict=True):
        for level, shade in _FAN.items():
            ends = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0)
            ax.fill_between(
                times, *ends, color=style.ACCENT, alpha=shade, lw=0, label=f"{level:.0%}"
            )
        ax.plot(times, values.mean(axis=0), color=style.INK, linewidth=1.1, label="Best estimate")
        ax.set(xlabel=since, ylabel=label)
    style.add_legend(axes[0])
    return axes
