"""The charts of a fit's residuals, which are the same in every family of models."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayeslong.mortality.base import Charts
    from bayeslong.mortality.posterior import Posterior

RESIDUAL_AXES = "age", "year", "cohort"


def residual_charts(posterior: "Posterior") -> "Charts":
    """Return the charts of a fit's residuals in all its populations, and of its predictive check.

    What a chart shows is computed only when it is drawn.
    """
    from bayeslong.charts import residuals

    fits = posterior.by_population

    def patterns(target: Any, along: Sequence[str] = RESIDUAL_AXES) -> Any:
        surfaces = {name: fit.deviance_residuals for name, fit in fits.items()}
        return residuals.patterns(surfaces, along, target)

    def predictive_check(target: Any) -> Any:
        return residuals.predictive_check(posterior.discrepancies, target)

    pearson = {name: fit.residuals for name, fit in fits.items()}
    charts: Charts = {
        "residuals": partial(residuals.heat_map, pearson),
        "residual_patterns": patterns,
    }
    if posterior.has_predictive_check:
        charts["predictive_check"] = predictive_check
    return charts
