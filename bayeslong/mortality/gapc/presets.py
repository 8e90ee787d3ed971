"""The named age-period-cohort models, in StMoMo's forms, and one that the user composes.

`AgePeriodCohort` documents the options that they share.
"""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field, StrictBool, field_validator

from bayeslong.core.errors import unknown
from bayeslong.core.spec import Vector, as_list
from bayeslong.mortality.gapc.model import AgePeriodCohort
from bayeslong.mortality.gapc.structure import (
    AGE_FUNCTIONS,
    Structure,
    constant,
    falling,
    free,
    linear,
    quadratic,
    tabulated,
)

_MOST_FACTORS = 5


class CBD(AgePeriodCohort):
    """Cairns, Blake and Dowd (2006): a level and a slope in age, for ages from about 50 up.

    They follow a random walk with `drift` and `cov` (Leung, Fung and O'Hare, eq. 1-4).

    Examples
    --------
    >>> print(CBD(link="log").formula)
    log m(x, t) = kappa[0](t) + (x - mean_age) kappa[1](t)
    """

    conventional_direction: ClassVar[tuple[float, ...] | None] = (1.0, 1.0)

    link: Literal["log", "logit"] = "logit"

    @property
    def structure(self) -> Structure:
        return Structure(age_effect=False, age_functions=(constant, linear))


class LeeCarter(AgePeriodCohort):
    """Lee and Carter (1992). A fitted `beta` sums to 1, and `kappa` to 0.

    Examples
    --------
    >>> print(LeeCarter().formula)
    log m(x, t) = alpha(x) + beta(x) kappa(t)
    """

    @property
    def structure(self) -> Structure:
        return Structure(age_effect=True, age_functions=(free,))


class APC(AgePeriodCohort):
    """The age-period-cohort model. `kappa` sums to 0, and `gamma` has no level or linear trend.

    Examples
    --------
    >>> print(APC().formula)
    log m(x, t) = alpha(x) + kappa(t) + gamma(t - x)
    """

    @property
    def structure(self) -> Structure:
        return Structure(age_effect=True, age_functions=(constant,), cohort_effect=True)


class RenshawHaberman(AgePeriodCohort):
    """Lee-Carter with a cohort effect of unit loading (Haberman and Renshaw, 2011).

    `gamma` sums to 0. The data hardly tell its linear trend from that of `kappa`, so the Bayesian
    fit sets it to 0. By default the classical fit leaves it free, and projects it as `gamma_trend`.

    Examples
    --------
    >>> print(RenshawHaberman().formula)
    log m(x, t) = alpha(x) + beta(x) kappa(t) + gamma(t - x)
    """

    @property
    def structure(self) -> Structure:
        return Structure(age_effect=True, age_functions=(free,), cohort_effect=True)


class M6(AgePeriodCohort):
    """CBD with a cohort effect that has no level or linear trend (Cairns et al., 2009).

    Examples
    --------
    >>> print(M6().formula)
    logit q(x, t) = kappa[0](t) + (x - mean_age) kappa[1](t) + gamma(t - x)
    """

    link: Literal["log", "logit"] = "logit"

    @property
    def structure(self) -> Structure:
        return Structure(age_effect=False, age_functions=(constant, linear), cohort_effect=True)


class M7(AgePeriodCohort):
    """M6 with a third factor, for curvature in age. `gamma` has no quadratic trend either."""

    link: Literal["log", "logit"] = "logit"

    @property
    def structure(self) -> Structure:
        functions = constant, linear, quadratic
        return Structure(age_effect=False, age_functions=functions, cohort_effect=True)


class Plat(AgePeriodCohort):
    """Plat (2009) for older ages, with two factors. `gamma` has no trend up to the quadratic.

    `GAPC` can add his third factor, for younger ages.

    Examples
    --------
    >>> print(Plat().formula)
    log m(x, t) = alpha(x) + kappa[0](t) + (mean_age - x) kappa[1](t) + gamma(t - x)
    """

    @property
    def structure(self) -> Structure:
        return Structure(age_effect=True, age_functions=(constant, falling), cohort_effect=True)


class GAPC(AgePeriodCohort):
    """A generalised age-period-cohort model, composed of your own terms.

    Parameters
    ----------
    age_functions
        Each period factor's loading, with u = x - mean_age: "constant", "linear" (u), "falling"
        (-u), "quadratic" (u^2 less its mean), "young" (max(-u, 0)), "free" (estimated, at most
        once), or a list with a number for each fitted age.
    age_effect, cohort_effect
        Whether there is an alpha(x), and a gamma(t - x).

    Examples
    --------
    >>> print(GAPC(age_functions=["constant", "young"]).formula)
    log m(x, t) = alpha(x) + kappa[0](t) + max(mean_age - x, 0) kappa[1](t)
    """

    age_functions: Annotated[
        tuple[str | Vector, ...],
        BeforeValidator(as_list),
        Field(min_length=1, max_length=_MOST_FACTORS),
    ]
    age_effect: StrictBool = True
    cohort_effect: StrictBool = False

    @field_validator("age_functions", mode="before")
    @classmethod
    def _known_functions(cls, functions: Any) -> Any:
        functions = list(as_list(functions))
        names = [function for function in functions if isinstance(function, str)]
        if stray := [name for name in names if name not in AGE_FUNCTIONS]:
            raise ValueError(unknown("age function", stray[0], AGE_FUNCTIONS))
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"should name {twice[0]!r} only once")
        if not all(hasattr(function, "__len__") for function in functions):
            raise ValueError("should hold names, or lists with a number for each age")
        return functions

    @property
    def structure(self) -> Structure:
        functions = tuple(
            AGE_FUNCTIONS[f] if isinstance(f, str) else tabulated(f, k)
            for k, f in enumerate(self.age_functions)
        )
        return Structure(self.age_effect, functions, self.cohort_effect)
