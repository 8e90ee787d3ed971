"""The options of the model of improvements, in which a user states a view of the future."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool

from bayeslong.core.spec import Number, Span, Spec, Whole, YearlyRate, as_list, read_percentage
from bayeslong.mortality.exclusions import FEWEST_YEARS

#: The youngest age that the model can be fitted to. Children's mortality has other shapes.
YOUNGEST_AGE = 20
# A taper must end at least this many years above the youngest age, or hardly any age would improve.
_SHORTEST_IMPROVING_RANGE = 30


def _check_share(share: float) -> float:
    """Refuse a share outside 0 to 1, which was probably written as a percentage."""
    if not 0 <= share <= 1:
        raise ValueError(f'should be a fraction from 0 to 1, such as 0.1 or "10%", not {share:g}')
    return share


def _check_taper(ages: Any) -> Any:
    """Refuse a taper that ends too early, or that has no length."""
    if ages[0] == ages[1] or ages[1] < YOUNGEST_AGE + _SHORTEST_IMPROVING_RANGE:
        raise ValueError(
            "should be the two ages between which the rate falls to 0, such as [85, 110], and the "
            f"second should be at least {YOUNGEST_AGE + _SHORTEST_IMPROVING_RANGE}"
        )
    return ages


_Share = Annotated[Number, BeforeValidator(read_percentage), AfterValidator(_check_share)]


class ImprovementOptions(Spec):
    """The options of `APCI`, which documents them."""

    long_term_rate: YearlyRate = 0.015
    long_term_rate_sd: Annotated[YearlyRate, Field(ge=0)] = 0.005
    taper: Annotated[Span, AfterValidator(_check_taper)] = (85, 110)
    convergence_rate: Annotated[_Share, Field(gt=0)] = 0.1
    lasting_excess: _Share = 0.0
    window: Annotated[Whole, Field(ge=FEWEST_YEARS)] = 15
    jump_years: Annotated[tuple[Whole, ...], BeforeValidator(as_list)] | None = None
    project_jumps: StrictBool = True

    @property
    def drift_persistence(self) -> float:
        """The share of the drift's distance from its long-term value that is left a year later."""
        return 1 - self.convergence_rate
