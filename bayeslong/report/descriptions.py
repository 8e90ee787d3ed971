"""Sentences and phrases that say what a report's prices rest on."""

from collections.abc import Mapping, Sequence
from typing import Any

from bayeslong.core.labels import label
from bayeslong.core.user_code import is_built_in
from bayeslong.dynamics.indices import SURVIVOR
from bayeslong.mortality.posterior import Posterior
from bayeslong.mortality.scenarios.posterior import Scenarios
from bayeslong.pricing.comparison import Comparison
from bayeslong.pricing.presentation.formatting import format_valuation_date
from bayeslong.pricing.prices import Prices

# Keys and values that are defaults, and that would tell a reader nothing.
_UNREMARKABLE_TERMS = ("index", SURVIVOR), ("realised", 1), ("scaling", 1), ("wealth_exponent", 0)


def describe_valuation(posteriors: Sequence[Posterior], prices: Prices | Comparison) -> str:
    """Return a report's subtitle, which gives the valuation date, the models and their data."""
    when = format_valuation_date(prices.valuation_year)
    if len(posteriors) == 1 and isinstance(posteriors[0], Scenarios):
        return f"Valued at {when}, on outside scenarios: {posteriors[0].description}."
    if len(posteriors) > 1:
        models = f"{len(posteriors)} models"
    else:
        model = posteriors[0].model
        models = f"{label(model.kind) if is_built_in(type(model)) else type(model).__name__} model"
    data = " or ".join(dict.fromkeys(map(_describe_fitted_data, posteriors)))
    centring = posteriors[0].centring_phrases if len(posteriors) == 1 else []
    return f"Valued at {when}. {', '.join([models, data, *centring])}."


def _describe_fitted_data(posterior: Posterior) -> str:
    """Return a phrase for the populations, ages and years that a posterior was fitted to."""
    if isinstance(posterior, Scenarios):
        return "given as scenarios"
    sources = []
    for name, part in posterior.by_population.items():
        if part.experience and part.grid.ages:
            fitted = part.experience.table if part.residuals is None else part.residuals
            years = fitted["year"][0].item(), part.year
            data = part.experience.select(ages=part.grid.ages, years=years)
            sources.append(f"{name} ({data})" if name else str(data))
    return f"fitted to {' and '.join(sources)}" if sources else "with given parameters"


def describe_principle(principle: object) -> str:
    """Return the first sentence of a principle's docstring, as a phrase in plain text."""
    summary = (type(principle).__doc__ or "").strip().partition("\n")[0]
    if not summary:
        return f"the class {type(principle).__name__}"
    return summary[0].lower() + summary[1:].partition(". ")[0].rstrip(".").replace("`", "")


def describe_terms(table: Mapping[str, Any], *omitted: str) -> str:
    """Write a table's terms on one line, as `key = value` pairs.

    `kind`, the `omitted` keys, empty values and the defaults in `_UNREMARKABLE_TERMS` are left out.
    """
    return "; ".join(
        f"{key} = {_format_term(value)}"
        for key, value in table.items()
        if key not in ("kind", *omitted)
        and value not in ([], {})
        and (key, value) not in _UNREMARKABLE_TERMS
    )


def _format_term(value: Any) -> str:
    """Write the value of one term, which may be a nested table or a list."""
    if isinstance(value, Mapping):
        return f"({describe_terms(value)})"
    if isinstance(value, list):
        return ", ".join(map(_format_term, value))
    return f"{value:,.10g}" if isinstance(value, float) else str(value)
