"""Risk-neutral valuation by a change of drift (Cairns, Blake and Dowd, 2006)."""

from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from bayeslong.core.errors import InputError
from bayeslong.core.spec import NonNegative, Number, Whole
from bayeslong.core.types import Floats
from bayeslong.dynamics.affine.process import JUMP_TERMS
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import Index
from bayeslong.principles.drift import DriftChange

# The keywords that are handed on to a model's dynamics, and the model that takes each.
_MODEL_OF_TERM = {
    "groups": "the model 'multi_cohort'",
    **dict.fromkeys(["k", *JUMP_TERMS], "the affine model alone"),
}


class RiskNeutral(DriftChange):
    """The mean present value once a market price of risk has moved the trend of mortality.

    The market price of risk, lambda, acts on each kind of model as follows.

    - The drift of period factors becomes `drift` - C lambda. C is the lower Cholesky factor of
      `cov`, so lambda is in standard deviations a year (Leung, Fung and O'Hare, eq. 5). Cohort
      effects stay as they are: see `Esscher`.
    - In an affine intensity a becomes a - c lambda, and b becomes b - d lambda (Bravo and Nunes,
      eq. 54 and 55).
    - Each factor of the multi-cohort model loses the drift sigma lambda (Xu, Sherris and Ziveyi,
      eq. 8).

    A positive lambda always lowers mortality.

    Parameters
    ----------
    market_price_of_risk : float or list of float, optional
        Lambda: one number for each factor, or a single one that multiplies `direction`. If left
        out it is calibrated, by least squares when there are more quotes than unknowns. The
        multi-cohort model takes three numbers, or two and then one for each of `groups`.
    direction : "minimal" or list of float, optional
        What settles lambda when the quotes cannot. "minimal", the default, takes the shortest
        lambda that reprices them, whose prices depend on no order or sign of the factors. A vector
        makes lambda a multiple of that vector, however many quotes there are. `CBD` for one
        population has its paper's (1, 1) as its default.
    prior_sd : float or False, optional
        Regularises least squares, by a normal prior with this sd on each lambda. It is 1 by default
        in the multi-cohort model; otherwise, or if it is False, there is no penalty. It has no
        effect unless there are more quotes than unknowns.
    groups : list of int, optional
        The first years of birth of the multi-cohort model's groups that have a lambda of their own.
        Any other group takes the lambda of the nearest of these. A calibration fits a lambda for
        each group that is quoted.
    k : float, optional
        For an affine intensity, in place of lambda: each draw has lambda = k / sqrt(c), or
        k / sqrt(d) if c is 0.
    jump_rate, p_up, mean_up, mean_down : float, optional
        An affine intensity's jumps under the pricing measure: their number a year, the probability
        that one is upwards, and the mean sizes of those up and down. By default each is as in the
        real world.

    References
    ----------
    Cairns, A. J. G., Blake, D. and Dowd, K. (2006). A two-factor model for stochastic mortality
    with parameter uncertainty: theory and calibration. Journal of Risk and Insurance 73, 687-718.

    Leung, Fung and O'Hare. Slides on the pricing of S-forwards under four principles.

    Bravo, J. M. and Nunes, J. (2021). Pricing longevity derivatives via Fourier transforms.
    Insurance: Mathematics and Economics 96, 81-97.

    Xu, Y., Sherris, M. and Ziveyi, J. (2018). Market price of longevity risk for a multi-cohort
    mortality model with application to longevity bond option pricing. CEPAR Working Paper 2018/3.

    Examples
    --------
    >>> import bayeslong as bl
    >>> posterior = bl.CBD().from_parameters(
    ...     year=2011, mean_age=72, kappa=[-3.75, 0.108], drift=[-0.02, 0.0004],
    ...     cov=[[1e-3, 3e-5], [3e-5, 3e-6]],
    ... )
    >>> quote = bl.Quote(bl.LongevityBond(age=65, maturity=25), spread_bp=20)
    >>> principle = bl.RiskNeutral()
    >>> bond = bl.LongevityBond(age=70, maturity=20)
    >>> prices = bl.price(posterior, bond, principle, curve=bl.FlatCurve(0.03), quotes=quote)
    >>> prices.summary().query("quantity == 'value'")[["principle", "predictive"]].round(2)
          principle  predictive
    0    real_world       11.06
    3  risk_neutral       11.28
    """

    groups: tuple[Whole, ...] = ()
    k: Number | None = None
    jump_rate: NonNegative | None = None
    p_up: Annotated[NonNegative, Field(le=1)] | None = None
    mean_up: Annotated[NonNegative, Field(lt=1)] | None = None
    mean_down: Annotated[NonNegative, Field(lt=1)] | None = None

    @model_validator(mode="after")
    def _check_k_and_groups(self) -> Self:
        """Refuse `k` together with `market_price_of_risk`, and a repeated entry in `groups`."""
        if self.k is not None and self.market_price_of_risk is not None:
            raise ValueError("give 'market_price_of_risk' or 'k', not both")
        if len(set(self.groups)) < len(self.groups):
            raise ValueError("'groups' names a group twice")
        return self

    @property
    def _given_price_of_risk(self) -> tuple[float, ...] | None:
        return self.market_price_of_risk if self.k is None else (self.k,)

    def _convert_units(self, dynamics: Dynamics) -> Dynamics:
        """Return the dynamics with any given `k`, `groups` and jump terms set on them.

        A term that the model does not take is refused.
        """
        terms = self.model_dump(include=set(_MODEL_OF_TERM), exclude_defaults=True)
        for name in terms:
            if name not in dynamics.pricing_terms:
                raise InputError(f"{name!r} is for {_MODEL_OF_TERM[name]}")
        return dynamics.with_pricing_terms(terms)

    def _risk_bases(self, dynamics: Dynamics, quoted: Sequence[Index] = ()) -> list[Floats]:
        bases = super()._risk_bases(dynamics, quoted)
        given = self.market_price_of_risk
        if self.groups and given and len(given) not in (1, len(bases[0])):
            raise InputError(
                f"these 'groups' need {len(bases[0])} prices of risk, not {len(given)}"
            )
        return bases

    def _describe_lengths(self, lengths: list[int]) -> str:
        description = super()._describe_lengths(lengths)
        if len(lengths) > 1:
            description += (
                "; for one lambda to each of several groups, list their first years in 'groups'"
            )
        return description
