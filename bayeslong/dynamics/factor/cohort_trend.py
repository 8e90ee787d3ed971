"""Cohort effects that follow a trend from each year of birth to the next.

The effect of a cohort that is in the data is known in each draw. One new cohort reaches the model's
youngest age every year, and its effect is revealed then. So the effects of the new cohorts are a
process in time, of the same form as a period factor: a damped drift plus independent noise.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bayeslong.core.types import Floats, Innovations, Ints
from bayeslong.dynamics.factor.trend import TrendComponent, TrendPaths


@dataclass(frozen=True, eq=False)
class CohortTrend:
    """The effects of one population's fitted cohorts, and the process of its new ones.

    An age is given by its position above the model's youngest, and a `step` counts years from the
    last data year.

    Attributes
    ----------
    fitted : (draw, age)
        The effect of the cohort at each age in the last data year.
    loading : (draw, age)
        What multiplies a cohort's effect in the predictor, at each age.
    level : (draw,)
        The youngest fitted cohort's effect without its own noise, from which the new ones go on.
    components
        The drift and the noise of the effects, by name. Each has a single factor. Populations that
        are fitted together share the innovations.
    """

    fitted: Floats
    loading: Floats
    level: Floats
    components: Mapping[str, TrendComponent]

    def __getitem__(self, draws: Ints | slice) -> Self:
        components = {name: component[draws] for name, component in self.components.items()}
        return replace(
            self,
            fitted=self.fitted[draws],
            loading=self.loading[draws],
            level=self.level[draws],
            components=components,
        )

    @classmethod
    def correlated(cls, trends: Sequence[Self], correlation_root: Floats) -> list[Self]:
        """Give several populations' trends shared innovations, through which they are correlated.

        `correlation_root` is the (draw, population, population) Cholesky factor.
        """
        rows = np.split(correlation_root, len(trends), axis=1)
        return [trend._with_roots_times(row) for trend, row in zip(trends, rows, strict=True)]

    def without_innovations(self) -> Self:
        """Return the trend with its means as they are, and nothing left to simulate."""
        components = {
            name: replace(component, root=component.root[..., :0])
            for name, component in self.components.items()
        }
        return replace(self, components=components)

    @property
    def innovation_count(self) -> int:
        """The number of standard normals that the new cohorts take in a year."""
        return sum(component.innovation_count for component in self.components.values())

    def mean(self, age_positions: Any, steps: Any) -> Floats:
        """Return the (draw, ...) expected cohort term of the predictor at some ages and steps."""
        entry_steps = np.asarray(steps - age_positions)
        by_draw = (-1,) + (1,) * entry_steps.ndim
        new = self.level.reshape(by_draw)
        for component in self.components.values():
            start = component.start.reshape(by_draw)
            new = new + start * component.state_effect(entry_steps.clip(min=0))
        effects = np.where(entry_steps > 0, new, self.fitted[:, (-entry_steps).clip(min=0)])
        return self.loading[:, age_positions] * effects

    def variance(self, age_positions: Ints, steps: Ints, seen_step: int) -> Floats:
        """Return the (draw, cell) variance of some cells' effects, given the path up to a step."""
        years_to_entry = (steps - age_positions - seen_step).clip(min=0)
        variance = np.zeros((len(self.level), len(years_to_entry)))
        for component in self.components.values():
            variance += component.variance(self.loading[:, age_positions, None], years_to_entry)
        return variance

    def _with_roots_times(self, row: Floats) -> Self:
        """Multiply each component's (draw, 1, 1) root by a (draw, 1, innovation) row."""
        components = {
            name: replace(component, root=component.root * row)
            for name, component in self.components.items()
        }
        return replace(self, components=components)


class CohortTrendPaths:
    """The simulated effects of new cohorts, minus `CohortTrend.mean`."""

    def __init__(self, trend: CohortTrend, innovations: Innovations) -> None:
        self._paths = TrendPaths(trend.components, innovations)
        self._loadings = trend.loading[..., None, None]

    def add_to(self, predictor: Floats, age_position: int, step: int, seen_step: int) -> None:
        """Add to a predictor, in place, a cell's expected effect given the path to `seen_step`."""
        entry_step = step - age_position
        if entry_step > 0:
            known_step = min(entry_step, seen_step)
            loading = self._loadings[:, age_position]
            self._paths.add_to(predictor, loading, known_step, entry_step - known_step)
