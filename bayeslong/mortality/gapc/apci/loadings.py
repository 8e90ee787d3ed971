"""The smooth functions of age that carry the period effects of the model of improvements.

The period effects have two covariances in age. A year's own change is correlated over some thirty
years of age. A change in the rate of improvement is nearly the same at all ages, and tapers as the
long-term rate does. Both are larger among young adults.

Both covariances are projected on a few smooth functions, which include the constant and the taper.
A generalised eigendecomposition then gives the combinations of those functions whose factors are
independent under both.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, orth

from bayeslong.core.spec import OLDEST_AGE
from bayeslong.core.types import Floats, Ints
from bayeslong.mortality.gapc.apci.options import YOUNGEST_AGE
from bayeslong.mortality.gapc.structure import Structure, tabulated

#: A cohort's effect is whole up to the first of these ages, and fades to nothing at the second.
COHORT_FADE_AGES = 85, 110

_AGES = np.arange(YOUNGEST_AGE, OLDEST_AGE + 1)
# The smooth functions are cosines of up to `_HALF_WAVES` half-waves, flat above `_FLAT_AGE`.
_HALF_WAVES = 4
_FLAT_AGE = 110
# The covariances are matched below this age, where life tables usually end.
_MATCHED_BELOW = 120
# The lengths of the Matern correlations, in years of age.
_YEARLY_LENGTH = 30.0
_DRIFT_LENGTH = 100.0
# Both sds are twice as large at the youngest age as they are from this age on.
_STEADY_AGE = 55


class Loadings(NamedTuple):
    """The loadings of the period factors, at all the ages that the model can have.

    A year's own change has the same sd in every factor.

    Attributes
    ----------
    table : (age, factor)
        The effect of each factor on log m, from `YOUNGEST_AGE` on.
    drift_variances : (factor,)
        The variance of the changes in each factor's drift, per unit of `drift_sigma` squared. They
        are in falling order.
    constant, taper : (factor,)
        The factors whose effect is 1 at every age, and those whose effect is the taper.
    """

    table: Floats
    drift_variances: Floats
    constant: Floats
    taper: Floats

    @property
    def factors(self) -> int:
        """The number of period factors."""
        return len(self.constant)

    def at(self, ages: Ints) -> Floats:
        """Return the (age, factor) loadings at some ages."""
        return self.table[ages - YOUNGEST_AGE]

    def structure(self, ages: Ints) -> Structure:
        """Return the terms of the predictor, with the loadings tabulated at some ages."""
        functions = tuple(tabulated(column, k) for k, column in enumerate(self.at(ages).T))
        return Structure(
            age_effect=True,
            age_functions=functions,
            cohort_effect=True,
            cohort_loading=tuple(cohort_loading(ages)),
        )


def cohort_loading(ages: Ints) -> Floats:
    """Return what multiplies the cohort effect at some ages."""
    return np.interp(ages, COHORT_FADE_AGES, [1.0, 0.0])


@cache
def loadings_for(taper_ages: tuple[int, int]) -> Loadings:
    """Return the loadings of a model whose taper falls from 1 to 0 between two ages."""
    taper = np.interp(_AGES, taper_ages, [1.0, 0.0])
    smooth_ages = np.minimum(_AGES, _FLAT_AGE)
    phases = np.pi * (smooth_ages - YOUNGEST_AGE) / (_FLAT_AGE - YOUNGEST_AGE)
    functions = np.column_stack([taper, np.cos(np.outer(phases, range(_HALF_WAVES + 1)))])
    is_matched = _AGES < _MATCHED_BELOW
    functions = functions @ orth(functions[is_matched].T)  # This drops a taper that is constant.
    projection = np.linalg.pinv(functions[is_matched])

    def projected_covariance(sd: Floats, length: float) -> Floats:
        scaled = projection * sd[is_matched]
        return scaled @ _matern_correlation(smooth_ages[is_matched], length) @ scaled.T

    sd = np.interp(_AGES, [YOUNGEST_AGE, _STEADY_AGE], [2.0, 1.0])
    yearly_cov = projected_covariance(sd, _YEARLY_LENGTH)
    variances, vectors = eigh(projected_covariance(sd * taper, _DRIFT_LENGTH), yearly_cov)
    table = functions @ yearly_cov @ vectors[:, ::-1]
    table *= np.sign(table[0])  # An eigenvector's sign is arbitrary, and a stored fit needs one.
    constant, tapered = np.linalg.lstsq(table, np.column_stack([np.ones_like(taper), taper]))[0].T
    return Loadings(table, variances[::-1].clip(min=0), constant, tapered)


def _matern_correlation(ages: Ints, length: float) -> Floats:
    """Return the Matern 3/2 correlations between some ages."""
    distances = np.sqrt(3) * np.abs(np.subtract.outer(ages, ages)) / length
    return (1 + distances) * np.exp(-distances)
