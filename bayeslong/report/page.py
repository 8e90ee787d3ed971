"""The report: one HTML page that needs no other file, from the Jinja templates in this folder."""

import base64
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2

from bayeslong.analysis.hedge_result import Hedge
from bayeslong.core.files import writing
from bayeslong.core.labels import label
from bayeslong.inference.diagnostics import MAX_R_HAT, MIN_ESS
from bayeslong.inference.summary import LARGEST_PARETO_K, count_draws
from bayeslong.mortality.leave_one_out import loo_table
from bayeslong.mortality.posterior import Posterior
from bayeslong.mortality.projection_summary import ProjectionSummary, summarise_projection
from bayeslong.mortality.scenarios.posterior import Scenarios
from bayeslong.pricing.comparison import Comparison
from bayeslong.pricing.job import PricingJob
from bayeslong.pricing.presentation.formatting import (
    format_alike,
    format_significant,
    format_valuation_date,
)
from bayeslong.pricing.presentation.price_tables import (
    most_influential_priors,
    price_tables,
    sensitivity_tables,
)
from bayeslong.pricing.presentation.tabular import escape
from bayeslong.pricing.prices import Prices
from bayeslong.rates.posterior import CurvePosterior
from bayeslong.report.csv_files import write_csv
from bayeslong.report.descriptions import (
    describe_principle,
    describe_terms,
    describe_valuation,
)
from bayeslong.report.figures import (
    FigureSpec,
    charted_instruments,
    comparison_figures,
    hedge_figures,
    model_report_figures,
    save_figures,
)
from bayeslong.report.hedges import hedge_caption, hedge_rows
from bayeslong.report.projection import (
    drift_sentences,
    merge_summaries,
    projection_figures,
    projection_tables,
    table_columns,
)


def write_report(
    title: str,
    posterior: Posterior,
    prices: Prices,
    hedges: Mapping[str, Hedge],
    job: PricingJob,
    folder: Path,
    earlier: Path | None = None,
    list_warnings: Callable[[], Sequence[str]] = tuple,
    projection: ProjectionSummary | None = None,
) -> None:
    """Write one model's `report.html`, `prices.tex`, `figures/`, and its own tables as CSV.

    Parameters
    ----------
    title
        The page's heading.
    posterior, prices, hedges, job
        The fit, its prices and hedges, and the job that was priced.
    folder
        Where to write.
    earlier
        The folder of an earlier report, from which the figures of the same fit are copied.
    list_warnings
        A function that returns the warnings to list above the prices. It is called after the
        figures are drawn, which may add some.
    projection
        The life expectancies and improvements to show. By default they are those of the fit alone.
    """
    if projection is None:
        projection = summarise_projection(posterior, job.settings, {}, {})
    write_csv(projection.table, folder / "projection.csv")
    presets = posterior.model.preset_comparison(posterior)
    if presets is not None:
        write_csv(presets, folder / "presets.csv")
    figures = model_report_figures(posterior, prices, job) + hedge_figures(hedges)
    figures += projection_figures(projection.table)
    images = save_and_embed(figures, folder, earlier)
    content = {
        "subtitle": describe_valuation([posterior], prices),
        "credits": _data_credits([posterior]),
        "posterior": posterior,
        "images": images,
        "warnings": list_warnings(),
        "hedges": hedges,
        "hedge_rows": hedge_rows,
        "hedge_caption": hedge_caption,
        "draws": count_draws(prices.draws),
        "sensitivities": sensitivity_tables(prices.summary()),
        "presets": presets,
        "projection_warnings": projection.warnings,
        "projection_tables": projection_tables(projection.table),
        "drifts": list(drift_sentences(projection.table)),
        "scenarios": posterior if isinstance(posterior, Scenarios) else None,
        "predictive_check": posterior.predictive_check() if posterior.discrepancies else None,
        "priors": most_influential_priors(prices.prior_sensitivity()),
    }
    _write_page_and_latex("report", title, prices, job, folder, content)


def write_comparison(
    title: str,
    fits: Mapping[str, tuple[Posterior, str]],
    comparison: Comparison,
    job: PricingJob,
    folder: Path,
    list_warnings: Callable[[], Sequence[str]],
    projections: Mapping[str, ProjectionSummary],
) -> None:
    """Write the `report.html`, `prices.tex` and `figures/` that set several models side by side.

    `fits` maps each model's name to its posterior and the subfolder that already holds its own
    report. `list_warnings` returns the warnings to list above the prices, and `projections` holds
    each model's life expectancies and improvements by its name.
    """
    projection = merge_summaries(projections)
    posteriors = [posterior for posterior, _ in fits.values()]
    loo = loo_table({name: posterior for name, (posterior, _) in fits.items()})
    if len(loo):
        write_csv(loo, folder / "loo.csv")
    images = save_and_embed(comparison_figures(comparison), folder)
    residuals = {}
    for name, (_, subfolder) in fits.items():
        picture = folder / subfolder / "figures" / "residuals.png"
        if picture.exists():
            residuals[name] = _read_as_base64(picture)
    content = {
        "subtitle": describe_valuation(posteriors, comparison),
        "credits": _data_credits(posteriors),
        "fits": fits,
        "images": images,
        "warnings": list_warnings(),
        "residuals": residuals,
        "loo": loo,
        "projection_warnings": projection.warnings,
        "projection_tables": projection_tables(projection.table),
    }
    _write_page_and_latex("comparison", title, comparison, job, folder, content)


def save_and_embed(
    figures: list[FigureSpec], folder: Path, earlier: Path | None = None
) -> dict[str, list[dict[str, str]]]:
    """Save figures in a folder's `figures/`, and return their PNGs for a template to embed.

    Unchanged figures are copied from the `earlier` report's folder. The result has a list for each
    kind of figure, whose items hold a figure's `name` and the base-64 `data` of its PNG.
    """
    save_figures(figures, folder / "figures", earlier / "figures" if earlier else None)
    images: dict[str, list[dict[str, str]]] = {}
    for figure in figures:
        data = _read_as_base64(folder / "figures" / f"{figure.stem}.png")
        images.setdefault(figure.kind, []).append({"name": figure.stem, "data": data})
    return images


def write_page(template: str, folder: Path, **content: Any) -> None:
    """Render the named template with some `content`, and write it as a folder's `report.html`."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(significant=format_significant, terms=describe_terms, label=label)
    page = environment.get_template(f"{template}.html.jinja")
    text = page.render(version=version("bayeslong"), **content)
    with writing(folder / "report.html") as path:
        path.write_text(text, encoding="utf-8")


def _write_page_and_latex(
    template: str,
    title: str,
    prices: Prices | Comparison,
    job: PricingJob,
    folder: Path,
    content: Mapping[str, Any],
) -> None:
    """Write `report.html` and `prices.tex`.

    The template gets the `content`, and the variables that all pages of prices share.
    """
    charted = charted_instruments(prices)
    write_page(
        template,
        folder,
        title=title,
        when=format_valuation_date(prices.valuation_year),
        prices=prices,
        job=job.to_tables(),
        tables=price_tables(prices),
        uncharted=[name for name in job.instruments if name not in charted],
        curve=job.curve if isinstance(job.curve, CurvePosterior) else None,
        format_alike=format_alike,
        table_columns=table_columns,
        meanings={
            name: describe_principle(principle) for name, principle in job.principles.items()
        },
        limits={"r_hat": MAX_R_HAT, "ess": MIN_ESS, "pareto_k": LARGEST_PARETO_K},
        **content,
    )
    with writing(folder / "prices.tex") as path:
        path.write_text(prices.to_latex(interval="sd", caption=escape(title)), encoding="utf-8")


def _data_credits(posteriors: Iterable[Posterior]) -> list[str]:
    """Return the distinct credits of the data that some posteriors rest on."""
    parts = [part for fit in posteriors for part in fit.by_population.values()]
    sources = [data for part in parts for data in (part.experience, part.best_estimate_table)]
    credits = (data.credit for data in sources if data is not None)
    return list(dict.fromkeys(filter(None, credits)))


def _read_as_base64(picture: Path) -> str:
    """Return a file's content in base 64, for a `data:` address."""
    return base64.b64encode(picture.read_bytes()).decode()
