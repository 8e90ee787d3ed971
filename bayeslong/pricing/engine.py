"""`price`: every instrument under every principle, within every draw and on all draws pooled."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayeslong.core.errors import InputError
from bayeslong.core.progress import progress_bar
from bayeslong.core.types import Floats
from bayeslong.dynamics.law import Law
from bayeslong.instruments.base import Instrument
from bayeslong.instruments.quote import Quote
from bayeslong.mortality.future import describe_closure
from bayeslong.mortality.posterior import Posterior
from bayeslong.pricing import flags
from bayeslong.pricing.job import Job, Some
from bayeslong.pricing.lines import Line
from bayeslong.pricing.precision import Replicas
from bayeslong.pricing.prices import Prices
from bayeslong.pricing.settings import Settings
from bayeslong.pricing.valuation import Figures, Valuation
from bayeslong.principles.base import Principle
from bayeslong.rates.curves import Curve

_SCHEDULE_PATHS = 2**16

# The flags that hold under every principle, by line; None stands for the calibration.
Cautions = dict[Line | None, list[str]]


def price(
    posterior: Posterior,
    instruments: Some[Instrument],
    principles: Some[Principle] = (),
    *,
    curve: Curve,
    quotes: Some[Quote] = (),
    progress: bool = True,
    **settings: Any,
) -> Prices:
    """Price instruments under principles, and warn of every flag that the result carries.

    Parameters
    ----------
    posterior
        The fitted model.
    instruments, principles
        One, a list, or a dictionary by name. The real-world value is always included.
    curve
        The discount curve.
    quotes
        The market prices to which principles calibrate the parameters that they were not given.
    progress
        Whether to show a progress bar in a terminal or a notebook.
    **settings
        `draws` (1000), the most posterior draws to use; `paths` (1024) in each draw; `seed` (0);
        `max_age` (120); `valuation_year` (the last data year); and `engine` ("auto").

    Examples
    --------
    >>> import bayeslong as bl
    >>> experience = bl.load_dataset("denmark", sex="male", ages=(60, 89))
    >>> posterior = bl.CBD(method="classical").fit(experience)
    >>> bond = bl.LongevityBond(age=65, maturity=25)
    >>> quote = bl.Quote(bond, spread_bp=20)
    >>> prices = price(posterior, bond, bl.Wang(), curve=bl.FlatCurve(0.03), quotes=quote)
    >>> prices.draws["spread_bp"].sel(principle="wang").round(3).item()
    20.0
    """
    if not isinstance(posterior, Posterior):
        raise InputError("the first argument should be a Posterior, as a model's fit returns it")
    job = Job.of(instruments, principles, curve, quotes, Settings(**settings))
    prices = run_job(posterior, job, progress=progress)
    prices.warn()
    return prices


def run_job(posterior: Posterior, job: Job, *, progress: bool) -> Prices:
    """Do what `price` does, without its warnings."""
    walk, sample = posterior.dynamics(job.settings)
    valuation = Valuation.prepare(job, walk)
    chunks, replicas = valuation.chunks(), Replicas.of(valuation)
    shape = [len(labels) for labels in sample.values()]
    cautions = _cautions(posterior, valuation)
    rows: list[dict[str, Any]] = []
    schedules: list[dict[str, Any]] = []
    values = []
    with progress_bar("Pricing", len(job.principles) * (len(chunks) + 1), show=progress) as advance:
        for name in job.principles:
            pooled, parts = valuation.figures(name, valuation.pooled), []
            advance()
            for law in chunks:
                parts.append(pooled if len(walk) == 1 else valuation.figures(name, law))
                advance()
            by_draw = Figures.joined(parts)
            values.append(by_draw.values.reshape(-1, *shape))
            rows += _rows(name, by_draw, pooled, replicas.error(name, values[-1]), cautions)
            schedules += _schedules(valuation, name, pooled)
    experience = posterior.experience
    about = {
        "model": posterior.model.kind,
        "population": experience.label if experience else "",
        "valuation_year": walk.year,
        "notes": list(_notes(posterior, valuation)),
        "job": job.to_tables(),
    }
    tables = {"uncertainty": _uncertainty(valuation, chunks), "schedules": pd.DataFrame(schedules)}
    return Prices.assemble(pd.DataFrame(rows), np.concatenate(values), sample, tables, about)


def rehearse(posterior: Posterior, job: Job) -> None:
    """Raise whatever `InputError` pricing would, in a fraction of the time."""
    settings = job.settings.replace(draws=min(job.settings.draws, 16), paths=64)
    job = Job(job.instruments, job.principles, job.curve, job.quotes, settings)
    valuation = Valuation.prepare(job, posterior.dynamics(settings)[0])
    for name in job.principles:
        valuation.figures(name, valuation.pooled)


def _cautions(posterior: Posterior, valuation: Valuation) -> Cautions:
    common = [] if posterior.diagnostics.ok else ["poor_fit"]
    rare = {line: ["rarely_pays"] * line.rarely_pays(valuation.pooled) for line in valuation.lines}
    return {None: common, **{line: own + common for line, own in rare.items()}}


def _rows(
    name: str, by_draw: Figures, pooled: Figures, errors: Floats, cautions: Cautions
) -> Iterator[dict[str, Any]]:
    predictive = pooled.values[:, 0]
    for i, (line, quantity) in enumerate(pooled.keys):
        known = np.isfinite(predictive[i])
        unsure = ["no_mc_error"] if line and known and np.isnan(errors[i]) else []
        marks = [{c: m[i] for c, m in figures.marks.items()} for figures in (by_draw, pooled)]
        yield {
            "instrument": line.name if line else None,
            "principle": name,
            "maturity": line.maturity if line else None,
            "strike": np.nan if line is None or line.strike is None else line.strike,
            "quantity": quantity,
            "predictive": predictive[i],
            "mc_error": errors[i] if known else np.nan,
            "flag": flags.encode(marks[0], marks[1], [*unsure, *cautions[line]]),
        }


def _schedules(valuation: Valuation, name: str, pooled: Figures) -> Iterator[dict[str, Any]]:
    principle, members = valuation.job.principles[name], valuation.pooled.members
    law = valuation.pooled.thinned(max(64, 1 << (_SCHEDULE_PATHS // members).bit_length() >> 1))
    found = dict(zip(pooled.keys, pooled.values[:, 0], strict=True))
    for (line, quantity), traded in found.items():
        if line and quantity == "traded" and np.isfinite(traded):
            equilibrium = traded, found[line, "value"]
            with np.errstate(all="ignore"):
                curves = principle.schedules(law, line.claim, valuation.market(law), equilibrium)
            place = {"instrument": line.name, "principle": name, "maturity": line.maturity}
            yield from (place | point for point in pd.DataFrame(curves).to_dict("records"))


def _uncertainty(valuation: Valuation, chunks: list[Law]) -> pd.DataFrame:
    """Split the variance of each present value into its parts between and within draws."""
    claims = [line.claim for line in valuation.lines]
    between = np.hstack([law.mean(claims) for law in chunks]).var(axis=1)
    within = np.hstack([law.variance(claims) for law in chunks]).mean(axis=1)
    total = between + within
    return pd.DataFrame(
        {
            "instrument": [line.name for line in valuation.lines],
            "maturity": [line.maturity for line in valuation.lines],
            "parameter_sd": np.sqrt(between),
            "process_sd": np.sqrt(within),
            "total_sd": np.sqrt(total),
            "parameter_share": between / np.where(total > 0, total, np.nan),
        }
    )


def _notes(posterior: Posterior, valuation: Valuation) -> Iterator[str]:
    job, ages = valuation.job, posterior.anchors.ages
    if job.quotes and not job.calibrated:
        yield "No principle is calibrated, so the quotes are not used."
    lines = [*valuation.lines, *valuation.quoted]
    oldest = max((index.oldest_age for line in lines for index in line.claim.reads), default=0)
    if ages and oldest > ages[1]:
        yield (
            f"The contracts need rates up to age {oldest}, and the model's ages end at {ages[1]}. "
            f"Above that {describe_closure(posterior.model.structure)}."
        )
