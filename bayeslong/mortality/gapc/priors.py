"""Default priors, scaled so that they say the same about mortality in every model."""

import numpy as np

from bayeslong.inference.priors import Prior
from bayeslong.mortality.gapc.cells import Cells
from bayeslong.mortality.gapc.structure import Structure
from bayeslong.mortality.gapc.trend.options import TrendOptions

# On the predictor's scale: a tenth is a 10% change in every death rate within one year.
YEARLY_CHANGE = 0.1
_LEVEL_SD = 10.0
SHOCK_SD = 1.0
# How far one population's rates lie from those of its reference.
DEPARTURE_SD = 0.5

_NOISE = {
    "noise_sd": Prior("HalfNormal", sigma=0.5),
    "overdispersion": Prior("LogNormal", mu=np.log(0.03), sigma=1.0),
}
BOUNDS = {
    **dict.fromkeys(["correlation", "cohort_rho", "rho"], (-1.0, 1.0)),
    **dict.fromkeys(["sigma", "cohort_sigma", *_NOISE], (0.0, np.inf)),
    **dict.fromkeys(["drift_sigma", "transitory_sigma", "jump_size"], (0.0, np.inf)),
    **dict.fromkeys(["drift_rho", "jump_probability", "jump_fade"], (0.0, 1.0)),
}


def prior_names(structure: Structure) -> list[str]:
    """List the parameters of a structure whose priors can be replaced."""
    start = [] if structure.age_effect else ["kappa_start"]
    walk = ["drift", "sigma", "correlation", "shock"]
    cohorts = ["cohort_rho", "cohort_sigma"] * structure.cohort_effect
    return [*structure.age_parameters, *start, *walk, *cohorts, *_NOISE]


def default_priors(cells: Cells, options: TrendOptions) -> dict[str, Prior]:
    """Return the priors of every parameter that a fit to these cells has.

    The half-t scales and the uniform correlation are the margins of Huang and Wand's (2013)
    prior with nu = 2.
    """
    predictor = cells.predictor
    units, even = predictor.units.squeeze(), 1 / len(predictor.ages)
    priors = {
        "alpha": Prior("Normal", mu=0, sigma=_LEVEL_SD),
        "beta": Prior("Normal", mu=even, sigma=even),
        "kappa_start": Prior("Normal", mu=0, sigma=_LEVEL_SD * units),
        "drift": Prior("Normal", mu=0, sigma=YEARLY_CHANGE * units),
        "sigma": Prior("HalfStudentT", nu=2, sigma=YEARLY_CHANGE * units),
        "correlation": Prior("Uniform", lower=-1, upper=1),
        "shock": Prior("Normal", mu=0, sigma=SHOCK_SD * predictor.units[0]),
        "cohort_rho": Prior("Uniform", lower=-1, upper=1),
        "cohort_sigma": Prior("HalfStudentT", nu=2, sigma=YEARLY_CHANGE),
        **_NOISE,
    }
    unused = set(_NOISE) - {cells.likelihood.noise_name}
    unused |= {
        *["correlation"] * (predictor.structure.factors == 1),
        *["shock"] * (not cells.shocks),
    }
    used = {name: priors[name] for name in prior_names(predictor.structure) if name not in unused}
    return used | options.trend_priors(predictor.units)


def static_precision(cells: Cells) -> np.ndarray:
    """Return the default priors' precision for each coordinate of the static block."""
    predictor = cells.predictor
    sd = np.full(predictor.static_size, 1 / len(predictor.ages))
    level_units = 1.0 if predictor.structure.age_effect else predictor.units
    sd[: predictor.level_size] = _LEVEL_SD * level_units if cells.offset is None else DEPARTURE_SD
    return sd**-2
