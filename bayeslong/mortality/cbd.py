"""The model of Cairns, Blake and Dowd (2006)."""

from typing import ClassVar, Literal

from bayeslong.mortality.age_period import AgePeriodModel
from bayeslong.mortality.predictor import Structure, constant, linear


class CBD(AgePeriodModel):
    """Cairns-Blake-Dowd: logit q(x, t) = kappa[0](t) + kappa[1](t) (x - mean_age).

    The level and the slope follow a random walk with `drift` and `cov` (Leung, Fung and O'Hare,
    eq. 1-4). The model suits ages from about 50 up. See `AgePeriodModel` for the options.

    Examples
    --------
    >>> print(CBD(link="log").formula)
    log m(x, t) = kappa[0](t) + (x - mean_age) kappa[1](t)
    """

    structure: ClassVar[Structure] = Structure(age_effect=False, age_functions=(constant, linear))

    link: Literal["log", "logit"] = "logit"
