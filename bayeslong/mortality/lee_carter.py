"""The model of Lee and Carter (1992)."""

from typing import ClassVar

from bayeslong.mortality.age_period import AgePeriodModel
from bayeslong.mortality.predictor import Structure, free


class LeeCarter(AgePeriodModel):
    """Lee-Carter: log m(x, t) = alpha(x) + beta(x) kappa(t).

    A fitted `beta` sums to 1 and `kappa` to 0. The factor follows a random walk with `drift` and
    `sigma`. See `AgePeriodModel` for the options.

    Examples
    --------
    >>> print(LeeCarter().formula)
    log m(x, t) = alpha(x) + beta(x) kappa(t)
    """

    structure: ClassVar[Structure] = Structure(age_effect=True, age_functions=(free,))
