"""The options of a pricing."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field, StrictBool

from bayeslong.core.spec import Seed, Whole
from bayeslong.mortality.future import Outlook

FEWEST_PATHS = 64
MOST_PATHS = 2**18


def _power_of_two(paths: int) -> int:
    return max(FEWEST_PATHS, 1 << (paths - 1).bit_length())


class Settings(Outlook):
    """The keys of `[pricing]`. Sobol points come in powers of two, so `paths` is rounded up."""

    paths: Annotated[Whole, Field(ge=1, le=MOST_PATHS), AfterValidator(_power_of_two)] = 1024
    engine: Literal["auto", "simulation"] = "auto"
    sensitivities: StrictBool = False
    seed: Seed = 0
