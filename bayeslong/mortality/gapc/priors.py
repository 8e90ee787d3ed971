"""Default priors, scaled so that they say the same about mortality in every model."""

import numpy as np

from bayeslong.inference.priors import Prior
from bayeslong.mortality.gapc.cells import LikelihoodCells
from bayeslong.mortality.gapc.structure import Structure
from bayeslong.mortality.gapc.trend.options import TrendOptions

# The scale of the priors of the drift and of the innovations' sds. It is on the predictor's scale,
# where a tenth is a 10% change in every death rate within one year.
YEARLY_CHANGE = 0.1
# The prior sd of `alpha` or of the first year's factors, which is vague on the predictor's scale.
_LEVEL_SD = 10.0
# The prior sd of a shock's size, which allows a war to multiply the rates several times over.
SHOCK_SD = 1.0
# The prior sd of the `alpha` by which a later population of Li-Lee departs from the first.
DEPARTURE_SD = 0.5

#: The default prior of each likelihood's own parameter.
NOISE_PRIORS = {
    "noise_sd": Prior("HalfNormal", sigma=0.5),
    "overdispersion": Prior("LogNormal", mu=np.log(0.03), sigma=1.0),
}
#: The range of each bounded parameter, which any prior of it must respect.
BOUNDS = {
    **dict.fromkeys(["correlation", "cohort_correlation", "cohort_rho", "rho"], (-1.0, 1.0)),
    **dict.fromkeys(["sigma", "cohort_sigma", *NOISE_PRIORS], (0.0, np.inf)),
    **dict.fromkeys(["drift_sigma", "transitory_sigma", "jump_size"], (0.0, np.inf)),
    **dict.fromkeys(["cohort_drift_sigma", "cohort_noise_sigma"], (0.0, np.inf)),
    **dict.fromkeys(["drift_rho", "jump_probability", "jump_fade"], (0.0, 1.0)),
}


def prior_names(structure: Structure) -> list[str]:
    """List the parameters of a structure whose priors can be replaced."""
    names = structure.age_parameters
    if not structure.age_effect:
        names.append("kappa_start")
    names += ["drift", "sigma", "correlation", "shock"]
    if structure.cohort_effect:
        names += ["cohort_rho", "cohort_sigma"]
    return [*names, *NOISE_PRIORS]


def default_priors(cells: LikelihoodCells, options: TrendOptions) -> dict[str, Prior]:
    """Return the priors of every parameter that a fit to these cells has.

    The half-t scales and the uniform correlation are the margins of Huang and Wand's (2013)
    prior with nu = 2.
    """
    predictor = cells.predictor
    factor_units = predictor.factor_units.squeeze()
    mean_beta = 1 / len(predictor.ages)
    priors = {
        "alpha": Prior("Normal", mu=0, sigma=_LEVEL_SD),
        "beta": Prior("Normal", mu=mean_beta, sigma=mean_beta),
        "kappa_start": Prior("Normal", mu=0, sigma=_LEVEL_SD * factor_units),
        "drift": Prior("Normal", mu=0, sigma=YEARLY_CHANGE * factor_units),
        "sigma": Prior("HalfStudentT", nu=2, sigma=YEARLY_CHANGE * factor_units),
        "correlation": Prior("Uniform", lower=-1, upper=1),
        "shock": Prior("Normal", mu=0, sigma=SHOCK_SD * predictor.factor_units[0]),
        "cohort_rho": Prior("Uniform", lower=-1, upper=1),
        "cohort_sigma": Prior("HalfStudentT", nu=2, sigma=YEARLY_CHANGE),
        **NOISE_PRIORS,
    }
    unused = set(NOISE_PRIORS) - {cells.likelihood.noise_name}
    if predictor.structure.factors == 1:
        unused.add("correlation")
    if not cells.shocks:
        unused.add("shock")
    used = {name: priors[name] for name in prior_names(predictor.structure) if name not in unused}
    return used | options.trend_priors(predictor.factor_units)


def static_precision(cells: LikelihoodCells) -> np.ndarray:
    """Return the default priors' precision for each coordinate of the static block."""
    predictor = cells.predictor
    sd = np.full(predictor.static_size, 1 / len(predictor.ages))
    level_units = 1.0 if predictor.structure.age_effect else predictor.factor_units
    sd[: predictor.level_size] = _LEVEL_SD * level_units if cells.offset is None else DEPARTURE_SD
    return sd**-2
