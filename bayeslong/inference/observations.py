"""A model's observed variable, with its density and its replicates in each draw."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from bayeslong.core.types import Floats

#: The dimension along which observed cells lie. Its coordinates label each, as by age and year.
CELL = "cell"
_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


@dataclass(frozen=True, eq=False)
class Observations:
    """One observed variable of a model, and what each of some draws says about it.

    The arrays have the draws of all chains on their first axis, and then the axes of `observed`.

    Attributes
    ----------
    observed
        The data, under the variable's name.
    replicated
        New data, simulated once from each draw.
    expected
        The mean of the data in each draw, if it is known.
    log_density
        The log density of each observation in each draw, if the model defines one.
    scale
        What was observed, such as "deaths" or "rates". Densities can be compared between models
        only on one scale. It is None if the densities cannot serve for leave-one-out.
    """

    observed: xr.DataArray
    replicated: Floats
    expected: Floats | None = None
    log_density: Floats | None = None
    scale: str | None = None

    @classmethod
    def with_normal_errors(
        cls, observed: xr.DataArray, mean: Floats, sd: Floats, rng: np.random.Generator
    ) -> Self:
        """Describe cells that are independent and normal, given their (draw, cell) moments."""
        errors = (observed.to_numpy() - mean) / sd
        log_density = -(errors**2) / 2 - np.log(sd) - _LOG_ROOT_TWO_PI
        return cls(observed, rng.normal(mean, sd), mean, log_density, str(observed.name))

    @classmethod
    def of_populations(cls, parts: Mapping[str, Self]) -> Self:
        """Put the cells of several named populations end to end."""

        def joined(name: str) -> Any:
            return np.hstack([getattr(part, name) for part in parts.values()])

        observed = join_populations({name: part.observed for name, part in parts.items()})
        scale = next(iter(parts.values())).scale
        return cls(observed, joined("replicated"), joined("expected"), joined("log_density"), scale)

    def sorted_by(self, labels: Sequence[str]) -> Self:
        """Return the cells in the order of some of their coordinates, the first slowest."""
        order = np.lexsort([self.observed[label].to_numpy() for label in reversed(labels)])
        arrays = self.replicated, self.expected, self.log_density
        replicated, *others = (None if array is None else array[:, order] for array in arrays)
        assert replicated is not None
        observed = self.observed[order].assign_coords({CELL: np.arange(len(order))})
        return type(self)(observed, replicated, others[0], others[1], self.scale)

    def by_sample(self, values: Floats, sample: Mapping[str, Any]) -> xr.DataArray:
        """Label one of the arrays like `observed`, and by the `sample`'s chains and draws."""
        shape = [*map(len, sample.values()), *self.observed.shape]
        coords: dict[Any, Any] = dict(self.observed.coords) | dict(sample)
        return xr.DataArray(values.reshape(shape), coords, [*sample, *self.observed.dims])


def label_cells(name: str, values: Floats, **labels: Any) -> xr.DataArray:
    """Return a named vector along `CELL`, with a coordinate for each of the `labels`."""
    coords = {key: (CELL, np.asarray(label)) for key, label in labels.items()}
    return xr.DataArray(values, {CELL: np.arange(len(values)), **coords}, [CELL], name=name)


def join_populations(cells: Mapping[str, xr.DataArray]) -> xr.DataArray:
    """Put several populations' labelled cells end to end, with the coordinate `population`."""
    joined = xr.concat(list(cells.values()), CELL)
    population = np.repeat(list(cells), [len(part) for part in cells.values()])
    return joined.assign_coords({CELL: np.arange(len(joined)), "population": (CELL, population)})
