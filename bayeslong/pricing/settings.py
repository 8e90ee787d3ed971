"""The options of a pricing."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool

from bayeslong.core import limits
from bayeslong.core.spec import Seed, Whole, as_list
from bayeslong.mortality.settings import ProjectionSettings

_FEWEST_PATHS = 64
_MOST_PATHS = 2**18


def _power_of_two(paths: int) -> int:
    return max(_FEWEST_PATHS, 1 << (paths - 1).bit_length())


def _names(value: Any) -> Any:
    if not (isinstance(value, bool) or all(isinstance(name, str) for name in as_list(value))):
        raise ValueError(f"should be true, false or a list of instruments' names, not {value!r}")
    return value if isinstance(value, bool) else as_list(value)


class Settings(ProjectionSettings):
    """The keys of `[pricing]`. Sobol points come in powers of two, so `paths` is rounded up."""

    paths: Annotated[Whole, Field(ge=1, le=_MOST_PATHS), AfterValidator(_power_of_two)] = 1024
    engine: Literal["auto", "simulation"] = "auto"
    sensitivities: Annotated[StrictBool | tuple[str, ...], BeforeValidator(_names)] = False
    prior_sensitivity: StrictBool = False
    seed: Seed = 0

    def check_size(self, draws: int, years: int = 1) -> None:
        """Refuse too large a simulation, of a posterior with so many draws."""
        paths = min(draws, self.draws) * self.paths
        limits.PATHS.check(paths, "the pricing would take")
        limits.PATH_YEARS.check(paths * years, "the pricing would take")
