"""Trial runs of an instrument's cash flows, which name the usual mistakes in a user's own."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bayeslong.core.errors import InputError
from bayeslong.core.types import Floats
from bayeslong.dynamics.indices import Index, Indices, RecordedIndices

# Each of these stands for one path of one draw.
_TRIAL_LEVELS = np.array([[0.3, 0.9, 0.5], [0.7, 0.1, 0.99]])


def try_payoff(payoff: Callable[[Indices], Any], mortality: RecordedIndices) -> Any:
    """Return a payoff's cash flows on stand-in paths, and refuse an unvectorised payoff."""
    advice = "cash_flows gets arrays over the paths, so use np.maximum, np.minimum and np.where"
    try:
        flows = payoff(mortality)
    except ValueError as error:
        if "truth value" not in str(error):
            raise
        raise InputError(f"{advice}, and not max, min or if") from error
    if mortality.asked and isinstance(flows, Mapping) and not any(map(np.ndim, flows.values())):
        raise InputError(f"{advice}; np.max and the like turn all paths into one number")
    return flows


def check_paths_are_separate(payoff: Callable[[Indices], Any]) -> None:
    """Refuse a payoff whose payments on one path change with the other paths beside it."""
    together = payoff(_VariedIndices(_TRIAL_LEVELS))
    for path, level in np.ndenumerate(_TRIAL_LEVELS):
        for year, alone in payoff(_VariedIndices(np.full((1, 1), level))).items():
            among_others = np.broadcast_to(together.get(year, 0), _TRIAL_LEVELS.shape)[path]
            if not np.allclose(alone, among_others, equal_nan=True):
                raise InputError(
                    "in cash_flows one path's payment depends on other paths, as it does through "
                    ".mean() or np.max. For a best estimate, call the same method of 'expected'"
                )


class _VariedIndices(Indices):
    """Made-up indices between 0 and 1, which differ by age, by time and by each path's level."""

    def __init__(self, levels: Floats) -> None:
        self._levels = levels

    def value(self, index: Index) -> Floats:
        return self._levels ** (index.age / 100 + index.time / 20)
