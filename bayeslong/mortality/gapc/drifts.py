"""A model's drifts as yearly rates of improvement, which mean the same in every model."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayeslong.core.types import Floats
from bayeslong.inference.priors import Prior
from bayeslong.mortality.gapc.fitted_predictor import alpha_and_loadings
from bayeslong.mortality.gapc.parameters import parameter_array
from bayeslong.mortality.gapc.structure import Structure
from bayeslong.mortality.grid import AgeYearGrid

PRIOR_OF_DRIFT = "prior of drift"
# A prior's centre in this range looks like a rate of improvement, which in some models it is not.
_USUAL_RATES = 0.003, 0.05


def drifts_as_improvements(
    structure: Structure, draws: xr.Dataset, grid: AgeYearGrid, priors: Mapping[str, Prior]
) -> dict[str, Floats]:
    """Return by name the yearly fall in the rates that each drift means, on average over the ages.

    Under the logit link it is the fall in the odds of death. Each entry has a value for every draw,
    except that of the centre of a user's prior.
    """
    if "drift" not in draws:
        return {}
    ages = np.array([grid.mean_age]) if grid.ages is None else grid.midpoints
    mean_loadings = alpha_and_loadings(structure, draws, grid, ages)[1].mean(axis=1)
    changes = {
        name: np.vecdot(mean_loadings, parameter_array(draws, name))
        for name in ("drift", "long_run_drift")
        if name in draws
    }
    if "drift" in priors and (centre := priors["drift"].centre) is not None:
        changes[PRIOR_OF_DRIFT] = (mean_loadings.mean(axis=0) * centre).sum(keepdims=True)
    return {name: -np.expm1(change) for name, change in changes.items()}


def notes_on_drift_prior(
    structure: Structure, draws: xr.Dataset, grid: AgeYearGrid, priors: Mapping[str, Prior]
) -> list[str]:
    """Return a note if a drift's prior looks like a rate of improvement, but means another."""
    improvements = drifts_as_improvements(structure, draws, grid, priors)
    if PRIOR_OF_DRIFT not in improvements:
        return []
    centre = np.asarray(priors["drift"].centre).flat[0]
    improvement = improvements[PRIOR_OF_DRIFT].item()
    if not _USUAL_RATES[0] <= abs(centre) <= _USUAL_RATES[1]:
        return []
    if centre > 0 > improvement:
        return [
            f"The prior of drift is centred on {centre:g}, which means that death rates rise by "
            f"{-improvement:.2%} a year. For an improvement of {centre:.1%} a year, centre it on "
            f"about {centre**2 / improvement:.2g}."
        ]
    if centre > 0 or not 0 < improvement < -centre / 2:
        return []
    return [
        f"The prior of drift is centred on {centre:g}, which in this model means an improvement of "
        f"only {improvement:.2%} a year. For {-centre:.1%} a year, centre it on about "
        f"{-(centre**2) / improvement:.2g}."
    ]
