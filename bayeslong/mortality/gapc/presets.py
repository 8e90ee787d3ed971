"""The named age-period-cohort models, in StMoMo's forms, and one that the user composes.

The options that they share are written once, on `AgePeriodCohort`, and `document_shared_options`
copies that text into the docstring of each.
"""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, StrictBool, field_validator

from bayeslong.core.errors import unknown_name_message
from bayeslong.core.spec import Vector, as_list
from bayeslong.mortality.gapc.model import AgePeriodCohort, document_shared_options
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

_MAX_FACTORS = 5

_CBD_STRUCTURE = Structure(age_effect=False, age_functions=(constant, linear))


@document_shared_options
class CBD(AgePeriodCohort):
    """The Cairns-Blake-Dowd model: a level and a slope in age, for ages from about 50 up.

    For age x in year t::

        logit q(x, t) = kappa[0](t) + (x - mean_age) kappa[1](t)

    `kappa[0]` is the level of mortality at `mean_age`, the middle of the fitted ages, and
    `kappa[1]` is its slope in age. The two follow a random walk, whose yearly changes are normal
    with mean `drift` and covariance `cov`.

    References
    ----------
    Cairns, A. J. G., Blake, D. and Dowd, K. (2006). A two-factor model for stochastic mortality
    with parameter uncertainty: theory and calibration. Journal of Risk and Insurance 73, 687-718.

    Leung, Fung and O'Hare give the state-space form, in their equations 1-4.

    Examples
    --------
    >>> import bayeslong as bl
    >>> experience = bl.load_dataset("denmark", sex="male", ages=(60, 89))
    >>> bl.CBD(method="classical").fit(experience).draws["drift"].dims
    ('chain', 'draw', 'factor')
    >>> print(bl.CBD(link="log").formula)
    log m(x, t) = kappa[0](t) + (x - mean_age) kappa[1](t)
    """

    link: Literal["log", "logit"] = "logit"

    @property
    def structure(self) -> Structure:
        return _CBD_STRUCTURE

    @property
    def conventional_direction(self) -> tuple[float, ...] | None:
        # The convention is for CBD's two factors, and not for a subclass that has others.
        return (1.0, 1.0) if self.structure == _CBD_STRUCTURE else None


@document_shared_options
class LeeCarter(AgePeriodCohort):
    """The Lee-Carter model: one period factor, to which each age has its own sensitivity.

    For age x in year t::

        log m(x, t) = alpha(x) + beta(x) kappa(t)

    `alpha` is the average age pattern, `kappa` the level of mortality in each year, and `beta` each
    age's sensitivity to that level. A fitted `beta` sums to 1, and `kappa` to 0. `kappa` is a
    random walk, whose yearly changes are normal with mean `drift` and sd `sigma`.

    References
    ----------
    Lee, R. D. and Carter, L. R. (1992). Modeling and forecasting U.S. mortality. Journal of the
    American Statistical Association 87, 659-671.

    Examples
    --------
    >>> import bayeslong as bl
    >>> experience = bl.load_dataset("denmark", sex="male", ages=(60, 89))
    >>> posterior = bl.LeeCarter(method="classical").fit(experience)
    >>> round(float(posterior.draws["beta"].sum()), 6)
    1.0
    """

    @property
    def structure(self) -> Structure:
        return Structure(age_effect=True, age_functions=(free,))


@document_shared_options
class APC(AgePeriodCohort):
    """The age-period-cohort model: effects of the age, the year and the year of birth.

    For age x in year t::

        log m(x, t) = alpha(x) + kappa(t) + gamma(t - x)

    `alpha` is the average age pattern. The period factor `kappa` sums to 0, and is a random walk
    whose yearly changes are normal with mean `drift` and sd `sigma`. The cohort effect `gamma` has
    no level or linear trend, and is AR(1) with coefficient `cohort_rho` and innovations of sd
    `cohort_sigma`.

    References
    ----------
    Cairns et al. (2009), and Villegas, Kaishev and Millossovich (2018).

    Examples
    --------
    >>> import bayeslong as bl
    >>> experience = bl.load_dataset("denmark", sex="male", ages=(60, 89))
    >>> bl.APC(method="classical", clip_cohorts=3).fit(experience).draws["gamma"].dims
    ('chain', 'draw', 'cohort')
    """

    @property
    def structure(self) -> Structure:
        return Structure(age_effect=True, age_functions=(constant,), cohort_effect=True)


@document_shared_options
class RenshawHaberman(AgePeriodCohort):
    """The Renshaw-Haberman model: Lee-Carter with a cohort effect of unit loading.

    For age x in year t::

        log m(x, t) = alpha(x) + beta(x) kappa(t) + gamma(t - x)

    `alpha` is the average age pattern, and `beta`, which sums to 1, is each age's sensitivity to
    the period factor `kappa`. That factor sums to 0, and is a random walk whose yearly changes are
    normal with mean `drift` and sd `sigma`. The cohort effect `gamma` sums to 0, and is AR(1) with
    coefficient `cohort_rho` and innovations of sd `cohort_sigma`.

    The data hardly tell a linear trend in `gamma` from one in `kappa`, so the Bayesian fit sets the
    trend in `gamma` to 0. By default the classical fit leaves it free, and projects it as
    `gamma_trend`. That can give absurd rates, so to price from a classical fit set
    `cohort_trend="zero"`.

    References
    ----------
    Haberman and Renshaw (2011). The constraint on the trend is from Hunt and Villegas (2015).

    Examples
    --------
    >>> import bayeslong as bl
    >>> experience = bl.load_dataset("denmark", sex="male", ages=(60, 89))
    >>> model = bl.RenshawHaberman(method="classical", cohort_trend="zero", clip_cohorts=3)
    >>> model.fit(experience).draws["gamma"].dims
    ('chain', 'draw', 'cohort')
    """

    @property
    def structure(self) -> Structure:
        return Structure(age_effect=True, age_functions=(free,), cohort_effect=True)


@document_shared_options
class M6(AgePeriodCohort):
    """The M6 model: Cairns-Blake-Dowd with a cohort effect, for ages from about 50 up.

    For age x in year t::

        logit q(x, t) = kappa[0](t) + (x - mean_age) kappa[1](t) + gamma(t - x)

    `kappa[0]` is the level of mortality at `mean_age`, the middle of the fitted ages, and
    `kappa[1]` is its slope in age. The two follow a random walk, whose yearly changes are normal
    with mean `drift` and covariance `cov`. The cohort effect `gamma` has no level or linear trend,
    and is AR(1) with coefficient `cohort_rho` and innovations of sd `cohort_sigma`.

    References
    ----------
    Cairns et al. (2009).

    Examples
    --------
    >>> import bayeslong as bl
    >>> experience = bl.load_dataset("denmark", sex="male", ages=(60, 89))
    >>> bl.M6(method="classical", clip_cohorts=3).fit(experience).draws.sizes["factor"]
    2
    """

    link: Literal["log", "logit"] = "logit"

    @property
    def structure(self) -> Structure:
        return Structure(age_effect=False, age_functions=(constant, linear), cohort_effect=True)


@document_shared_options
class M7(AgePeriodCohort):
    """The M7 model: M6 with a third factor for curvature in age, for ages from about 50 up.

    For age x in year t, with u = x - mean_age::

        logit q(x, t) = kappa[0](t) + u kappa[1](t) + (u^2 - mean(u^2)) kappa[2](t) + gamma(t - x)

    The means are over the fitted ages. The three factors `kappa` are the level, the slope and the
    curvature of mortality in age. They follow a random walk, whose yearly changes are normal with
    mean `drift` and covariance `cov`. The cohort effect `gamma` has no level, linear or quadratic
    trend, and is AR(1) with coefficient `cohort_rho` and innovations of sd `cohort_sigma`.

    References
    ----------
    Cairns et al. (2009).

    Examples
    --------
    >>> import bayeslong as bl
    >>> experience = bl.load_dataset("denmark", sex="male", ages=(60, 89))
    >>> bl.M7(method="classical", clip_cohorts=3).fit(experience).draws.sizes["factor"]
    3
    """

    link: Literal["log", "logit"] = "logit"

    @property
    def structure(self) -> Structure:
        functions = constant, linear, quadratic
        return Structure(age_effect=False, age_functions=functions, cohort_effect=True)


@document_shared_options
class Plat(AgePeriodCohort):
    """Plat's model for older ages: an age effect, two period factors and a cohort effect.

    For age x in year t::

        log m(x, t) = alpha(x) + kappa[0](t) + (mean_age - x) kappa[1](t) + gamma(t - x)

    `alpha` is the average age pattern. `kappa[0]` moves all ages alike, and `kappa[1]` tilts them
    about `mean_age`, the middle of the fitted ages. Each sums to 0, and they follow a random walk
    whose yearly changes are normal with mean `drift` and covariance `cov`. The cohort effect
    `gamma` has no level, linear or quadratic trend, and is AR(1) with coefficient `cohort_rho` and
    innovations of sd `cohort_sigma`. `GAPC` can add Plat's third factor, for younger ages.

    References
    ----------
    Plat (2009).

    Examples
    --------
    >>> import bayeslong as bl
    >>> experience = bl.load_dataset("denmark", sex="male", ages=(60, 89))
    >>> bl.Plat(method="classical", clip_cohorts=3).fit(experience).draws.sizes["factor"]
    2
    """

    @property
    def structure(self) -> Structure:
        return Structure(age_effect=True, age_functions=(constant, falling), cohort_effect=True)


@document_shared_options
class GAPC(AgePeriodCohort):
    """A generalised age-period-cohort model, composed of your own terms.

    For age x in year t::

        log m(x, t) = alpha(x) + sum over k of loading[k](x) kappa[k](t) + gamma(t - x)

    `alpha` is the average age pattern. The period factors `kappa` follow a random walk, whose
    yearly changes are normal with mean `drift` and covariance `cov`, or for one factor sd `sigma`.
    The cohort effect `gamma` has no polynomial trend that the other terms can reproduce, and is
    AR(1) with coefficient `cohort_rho` and innovations of sd `cohort_sigma`.

    Parameters
    ----------
    age_functions : list
        The loading of each of one to five period factors, with u = x - mean_age: "constant",
        "linear" (u), "falling" (-u), "quadratic" (u^2 minus its mean), "young" (max(-u, 0)), "free"
        (estimated as `beta`), or a list with a number for each fitted age. At most one is "free",
        and the others must then sum to 0 over the ages.
    age_effect : bool, default True
        Whether the predictor has the term alpha(x).
    cohort_effect : bool, default False
        Whether the predictor has the term gamma(t - x).

    References
    ----------
    Villegas, Kaishev and Millossovich (2018).

    Examples
    --------
    >>> import bayeslong as bl
    >>> print(bl.GAPC(age_functions=["constant", "young"]).formula)
    log m(x, t) = alpha(x) + kappa[0](t) + max(mean_age - x, 0) kappa[1](t)
    """

    age_functions: Annotated[
        tuple[str | Vector, ...],
        BeforeValidator(as_list),
        Field(min_length=1, max_length=_MAX_FACTORS),
    ]
    age_effect: StrictBool = True
    cohort_effect: StrictBool = False

    @field_validator("age_functions", mode="before")
    @classmethod
    def _check_age_functions(cls, functions: Any) -> Any:
        """Refuse an unknown or a repeated name, and an entry that is neither a name nor a list."""
        functions = list(as_list(functions))
        names = [function for function in functions if isinstance(function, str)]
        if unknown_names := [name for name in names if name not in AGE_FUNCTIONS]:
            raise ValueError(unknown_name_message("age function", unknown_names[0], AGE_FUNCTIONS))
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"should name {repeated[0]!r} only once")
        if not all(hasattr(function, "__len__") for function in functions):
            raise ValueError("should hold names, or lists with a number for each age")
        return functions

    @property
    def structure(self) -> Structure:
        functions = tuple(
            AGE_FUNCTIONS[function] if isinstance(function, str) else tabulated(function, factor)
            for factor, function in enumerate(self.age_functions)
        )
        return Structure(self.age_effect, functions, self.cohort_effect)
