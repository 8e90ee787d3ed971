"""Several populations' cells as one likelihood, over one point."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from bayeslong.core.types import Floats, Ints
from bayeslong.mortality.gapc import autoregression
from bayeslong.mortality.gapc.cells import Cells
from bayeslong.mortality.gapc.fisher_scoring import maximise
from bayeslong.mortality.gapc.start import Start, find_start
from bayeslong.mortality.gapc.whitening import ParameterLayout

_ROUNDS = 6
_RHO_AT_START = 0.05, 0.95


@dataclass(frozen=True, eq=False)
class Ensemble:
    """The `parts`' statics, and then their steps, as one point.

    If it `is_coherent`, each later part is a departure from the first, with an AR(1) factor.
    """

    parts: list[Cells]
    is_coherent: bool

    @property
    def walkers(self) -> int:
        """How many parts, from the first, have random walks."""
        return 1 if self.is_coherent else len(self.parts)

    @cached_property
    def places(self) -> list[Ints]:
        """Where each part's own coordinates lie in the point."""
        predictors = [part.predictor for part in self.parts]
        sizes = [p.static_size for p in predictors]
        sizes += [p.cohort_block.start - p.static_size for p in predictors]
        blocks = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        return [
            np.r_[own, steps] for own, steps in zip(blocks, blocks[len(predictors) :], strict=False)
        ]

    @cached_property
    def layout(self) -> ParameterLayout:
        """The blocks of the point, as the whitening map takes them."""
        walkers, others = self.parts[: self.walkers], self.parts[self.walkers :]
        count, factors = len(walkers[0].predictor.years) - 1, walkers[0].predictor.structure.factors
        first = sum(part.predictor.static_size for part in self.parts)
        edges = [first + count * k for k in range(factors * len(walkers) + 1)]
        shocks = np.zeros((len(edges) - 1, sum(len(part.shocks) for part in walkers), count))
        owners = [i * factors for i, part in enumerate(walkers) for _ in part.shocks]
        shocks[owners, range(len(owners))] = np.vstack([part.regressors for part in walkers])
        own = [autoregression.precision_terms(part.predictor.running_sum) for part in others]
        terms = [
            block_diag(*(each[k] * (each is mine) for each in own))
            for mine in own
            for k in range(3)
        ]
        return ParameterLayout(
            slice(first),
            [slice(*edges[k : k + 2]) for k in range(len(edges) - 1)],
            slice(edges[-1], sum(map(len, self.places))),
            np.array(terms) if terms else np.zeros((3, 0, 0)),
            shocks,
            walkers[0].jumped,
        )

    def on_first(self, part: Cells) -> Cells:
        """Return the first part's predictor in another's cells."""
        first, (ages, years) = self.parts[0].predictor, part.labels
        at = np.searchsorted(first.ages, ages), np.searchsorted(first.years, years)
        return replace(part, predictor=first, age=at[0], year=at[1], offset=None)

    def given_first(self, point: Floats) -> list[Cells]:
        """Return the parts, with any departures offset by the first at its own point."""
        later = (replace(p, offset=self.on_first(p).eta(point)) for p in self.parts[self.walkers :])
        return [*self.parts[: self.walkers], *later]

    def log_likelihood(self, point: Floats, noise: Any) -> float:
        """Return that of all the cells, given each part's noise."""
        cases = zip(self.given_first(point[self.places[0]]), self.places, noise, strict=True)
        return sum(part.log_likelihood(point[place], own) for part, place, own in cases)

    def linearised(self, point: Floats) -> tuple[Any, Floats, Floats]:
        """Return each part's best noise, and the design and the residuals of a scoring step."""
        first, found = self.places[0], []
        for part, place in zip(self.given_first(point[first]), self.places, strict=True):
            jacobian = np.zeros((len(part.age), len(point)))
            jacobian[:, place] = part.jacobian(point[place])
            if part.offset is not None:
                jacobian[:, first] = self.on_first(part).jacobian(point[first])
            found.append(part.weighted(part.eta(point[place]), jacobian))
        noise, designs, residuals = zip(*found, strict=True)
        return noise, np.vstack(designs), np.hstack(residuals)

    def starts(self) -> tuple[Start, list[Start]]:
        """Start each part alone, and then all together; return the whole start and each part's."""
        own = [find_start(self.parts[0])]
        own += map(find_start, self.given_first(own[0].estimate.point)[1:])
        point = np.zeros(self.layout.cohort.stop)
        precision = np.zeros((len(point), len(point)))
        for place, start in zip(self.places, own, strict=True):
            point[place], precision[np.ix_(place, place)] = start.estimate.point, start.precision
        for _ in range(_ROUNDS if self.is_coherent else 1):
            estimate = maximise(self, point, precision, iterations=2)
            point = estimate.point
            products = np.outer(point, point) + np.linalg.inv(estimate.information + precision)
            for i in range(self.walkers, len(own)):
                predictor = self.parts[i].predictor
                steps = np.ix_(*[self.places[i][predictor.static_size :]] * 2)
                processes, precision[steps] = _reverting(predictor.running_sum, products[steps])
                own[i] = replace(own[i], processes=processes)
        return Start(estimate, {}, precision), own


def _reverting(basis: Floats, products: Floats) -> tuple[dict[str, Floats], Floats]:
    """Fit an AR(1) factor to the expected products of its steps, and give their precision."""
    rho, sigma = autoregression.least_squares(basis @ products @ basis.T, np.ones(len(basis), bool))
    rho = float(np.clip(rho, *_RHO_AT_START))
    precision = autoregression.at_rho(autoregression.precision_terms(basis), rho) / sigma**2
    return {"rho": np.array(rho), "sigma": np.array([sigma])}, precision
