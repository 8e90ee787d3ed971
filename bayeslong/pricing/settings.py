"""The options of a pricing."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool

from bayeslong.core import limits
from bayeslong.core.spec import Seed, Whole, as_list
from bayeslong.mortality.settings import ProjectionSettings

_FEWEST_PATHS = 64
_MOST_PATHS = 2**18


def round_up_paths(paths: int) -> int:
    """Round a number of paths up to a power of two, as Sobol points need.

    The result is at least `_FEWEST_PATHS`.
    """
    return max(_FEWEST_PATHS, 1 << (paths - 1).bit_length())


def _as_boolean_or_names(value: Any) -> Any:
    """Check the `sensitivities` option, and let a single name stand for a list of one."""
    if isinstance(value, bool):
        return value
    if not all(isinstance(name, str) for name in as_list(value)):
        raise ValueError(f"should be true, false or a list of instruments' names, not {value!r}")
    return as_list(value)


class PricingSettings(ProjectionSettings):
    """The options of `price`, which documents them. They are also the keys of `[pricing]`."""

    paths: Annotated[Whole, Field(ge=1, le=_MOST_PATHS), AfterValidator(round_up_paths)] = 1024
    engine: Literal["auto", "simulation"] = "auto"
    sensitivities: Annotated[
        StrictBool | tuple[str, ...], BeforeValidator(_as_boolean_or_names)
    ] = False
    prior_sensitivity: StrictBool = False
    seed: Seed = 0

    def check_size(self, draws: int, years: int = 1, given_paths: int | None = None) -> None:
        """Refuse a pricing that would simulate too many paths, or too many path-years.

        `draws` is the number of draws in the posterior, and `years` is the length of each path.
        If each draw has a fixed number of `given_paths`, all the draws and those paths are used.
        """
        paths = min(draws, self.draws) * self.paths
        if given_paths is not None:
            paths = draws * given_paths
        limits.PATHS.check(paths, "the pricing would take")
        limits.PATH_YEARS.check(paths * years, "the pricing would take")
