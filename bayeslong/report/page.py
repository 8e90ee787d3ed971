"""The report: one HTML page that needs no other file."""

import base64
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2

from bayeslong.analysis.hedge import Hedge
from bayeslong.core.files import writing
from bayeslong.core.labels import label
from bayeslong.dynamics.indices import SURVIVOR
from bayeslong.inference.diagnostics import MAX_R_HAT, MIN_ESS
from bayeslong.inference.summary import count_draws
from bayeslong.mortality.posterior import Posterior
from bayeslong.pricing.comparison import Comparison
from bayeslong.pricing.job import Job
from bayeslong.pricing.prices import Prices
from bayeslong.rates.posterior import CurvePosterior
from bayeslong.report.csv_files import write_csv
from bayeslong.report.figures import (
    Exhibit,
    charted,
    of_comparison,
    of_hedges,
    of_study,
    save_figures,
)
from bayeslong.report.hedges import caption, hedge_lines
from bayeslong.report.latex import latex_table
from bayeslong.report.numbers import (
    alike,
    basis,
    blocks,
    leading_priors,
    sensitivity_blocks,
    significant,
    valuation_date,
)

_UNREMARKABLE = ("index", SURVIVOR), ("realised", 1), ("scaling", 1), ("wealth_exponent", 0)


def write_report(
    title: str,
    posterior: Posterior,
    prices: Prices,
    hedges: Mapping[str, Hedge],
    job: Job,
    folder: Path,
    earlier: Path | None = None,
) -> None:
    """Write `report.html`, `prices.tex`, `figures/` and any `presets.csv` into a folder.

    Figures of the same fit are taken from the folder of an `earlier` report.
    """
    if (presets := posterior.model.presets_beside(posterior)) is not None:
        write_csv(presets, folder / "presets.csv")
    content = {
        "basis": basis([posterior], prices),
        "credits": _credits([posterior]),
        "posterior": posterior,
        "images": embedded(of_study(posterior, prices, job) + of_hedges(hedges), folder, earlier),
        "hedges": hedges,
        "hedge_lines": hedge_lines,
        "hedge_caption": caption,
        "draws": count_draws(prices.draws),
        "sensitivities": sensitivity_blocks(prices.summary()),
        "presets": presets,
        "priors": leading_priors(prices.prior_sensitivity()),
    }
    _write("report", title, prices, job, folder, content)


def write_comparison(
    title: str, fits: Mapping[str, tuple[Posterior, str]], found: Comparison, job: Job, folder: Path
) -> None:
    """Write the same for several models, each with the subfolder that holds its own report."""
    content = {
        "basis": basis([posterior for posterior, _ in fits.values()], found),
        "credits": _credits(posterior for posterior, _ in fits.values()),
        "fits": fits,
        "images": embedded(of_comparison(found), folder),
        "residuals": {
            name: _encoded(picture)
            for name, (_, place) in fits.items()
            if (picture := folder / place / "figures" / "residuals.png").exists()
        },
    }
    _write("comparison", title, found, job, folder, content)


def _credits(posteriors: Iterable[Posterior]) -> list[str]:
    credits = (data.credit for each in posteriors for data in each.experiences.values())
    return list(dict.fromkeys(filter(None, credits)))


def embedded(
    exhibits: list[Exhibit], folder: Path, earlier: Path | None = None
) -> dict[str, list[dict[str, str]]]:
    """Save some figures, and return them by kind, ready to embed."""
    save_figures(exhibits, folder / "figures", earlier and earlier / "figures")
    images: dict[str, list[dict[str, str]]] = {}
    for exhibit in exhibits:
        data = _encoded(folder / "figures" / f"{exhibit.stem}.png")
        images.setdefault(exhibit.kind, []).append({"name": exhibit.stem, "data": data})
    return images


def _encoded(picture: Path) -> str:
    return base64.b64encode(picture.read_bytes()).decode()


def _write(
    template: str,
    title: str,
    prices: Prices | Comparison,
    job: Job,
    folder: Path,
    content: Mapping[str, Any],
) -> None:
    write_page(
        template,
        folder,
        title=title,
        when=valuation_date(prices),
        prices=prices,
        job=job.to_tables(),
        blocks=blocks(prices),
        uncharted=[name for name in job.instruments if name not in charted(prices)],
        curve=job.curve if isinstance(job.curve, CurvePosterior) else None,
        alike=alike,
        meanings={name: _meaning(principle) for name, principle in job.principles.items()},
        limits={"r_hat": MAX_R_HAT, "ess": MIN_ESS},
        **content,
    )
    with writing(folder / "prices.tex") as path:
        path.write_text(latex_table(title, prices), encoding="utf-8")


def write_page(template: str, folder: Path, **content: Any) -> None:
    """Fill in a template, as a folder's `report.html`."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"significant": significant, "terms": _terms, "label": label}
    page = environment.get_template(f"{template}.html.jinja")
    text = page.render(version=version("bayeslong"), **content)
    with writing(folder / "report.html") as path:
        path.write_text(text, encoding="utf-8")


def _meaning(principle: object) -> str:
    summary = (type(principle).__doc__ or type(principle).__name__).partition("\n")[0]
    return summary[0].lower() + summary[1:].partition(". ")[0].rstrip(".").replace("`", "")


def _terms(table: Mapping[str, Any], *without: str) -> str:
    """Write a value's terms on one line."""
    given = {k: v for k, v in table.items() if k not in ("kind", *without) and v not in ([], {})}
    given = {key: value for key, value in given.items() if (key, value) not in _UNREMARKABLE}
    return "; ".join(f"{key} = {_term(value)}" for key, value in given.items())


def _term(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"({_terms(value)})"
    if isinstance(value, list):
        return ", ".join(map(_term, value))
    return f"{value:,.10g}" if isinstance(value, float) else str(value)
