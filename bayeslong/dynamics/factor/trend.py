"""What moves period factors besides their random walk: the drift's changes, noise and jumps."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count, islice
from typing import Any, Self

import numpy as np
from scipy.special import log_ndtr

from bayeslong.core.errors import InputError
from bayeslong.core.types import Floats, Innovations, Ints

_FARTHEST = 300


@dataclass(frozen=True, eq=False)
class Component:
    """A state v(t) = `persistence` v(t - 1) + `root` x(t), which is added to the factors.

    Attributes
    ----------
    root : (draw, factor, innovation)
    persistence : (draw, 1)
    start : (draw, factor)
        The state in the last data year.
    is_summed
        Whether the state is a drift, so that the factors get its sum over the years.
    chance : (draw, 1), optional
        With it, x is exponential with this probability, and else 0. Otherwise x is standard normal.
    """

    root: Floats
    persistence: Floats
    start: Floats
    is_summed: bool = False
    chance: Floats | None = None

    def __getitem__(self, draws: Ints | slice) -> Self:
        names = "root", "persistence", "start", *["chance"] * (self.chance is not None)
        taken: dict[str, Any] = {name: getattr(self, name)[draws] for name in names}
        return replace(self, **taken)

    @classmethod
    def joining(cls, parts: Sequence[Self], correlation_root: Floats) -> Self:
        """Join the parts of the leading factors, of all those that have some correlations.

        Jumps strike them all in the same years, each in proportion to its own mean size.
        """
        absent = correlation_root.shape[-1] - sum(part.start.shape[1] for part in parts)

        def joined(values: list[Floats]) -> Floats:
            whole = np.hstack(values)
            return np.pad(whole, [(0, 0), (0, absent), *[(0, 0)] * (whole.ndim - 2)])

        root = joined([part.root for part in parts])
        if parts[0].chance is None:
            sd = np.linalg.norm(root, axis=-1, keepdims=True)
            root = sd * correlation_root[..., : root.shape[1] - absent]
        return replace(parts[0], root=root, start=joined([part.start for part in parts]))

    @property
    def innovations(self) -> int:
        """The number of normals that it takes in a year."""
        return self.root.shape[-1]

    @property
    def variance(self) -> Floats | float:
        """That of x."""
        return 1.0 if self.chance is None else self.chance * (2 - self.chance)

    def _response(self, lags: Any) -> Floats:
        """Return by (draw, ...) the effect on the factors of a unit innovation of some age."""
        return _looked_up(self._responses, lags)

    def carried(self, years: Any) -> Floats:
        """Return by (draw, ...) what a unit state adds to the factors over so many more years."""
        return self._response(years) - self.is_summed

    def total(self, years: Any, power: int = 1) -> Floats:
        """Sum a power of the response over the lags that are below some `years`."""
        return _looked_up(self._totals[power], years)

    def standardised(self, normals: Floats) -> Floats:
        """Return x less its mean. A jump rises with its normal, as suits Sobol points."""
        if self.chance is None:
            return normals
        sizes: Any = np.log(self.chance.clip(min=1e-300)) - log_ndtr(-normals)
        return np.maximum(sizes, 0.0) - self.chance

    @cached_property
    def _responses(self) -> Floats:
        powers: Any = np.cumprod(np.repeat(self.persistence, _FARTHEST, axis=1), axis=1)
        powers = np.insert(powers, 0, 1.0, axis=1)
        return powers.cumsum(axis=1) if self.is_summed else powers

    @cached_property
    def _totals(self) -> dict[int, Floats]:
        return {n: np.insert((self._responses**n).cumsum(axis=1), 0, 0.0, axis=1) for n in (1, 2)}


class TrendPaths:
    """The sum of some components, less its mean, as (draw, factor, path) arrays."""

    def __init__(self, components: Mapping[str, Component], innovations: Innovations) -> None:
        self._innovations, self._placed, first = innovations, [], 0
        for part in components.values():
            self._placed += [(part, first)] * bool(part.innovations)
            first += part.innovations
        self._running = self._states()
        self._sums: list[Floats] = []
        self._seen: dict[int, list[tuple[Floats, Floats]]] = {}

    def __bool__(self) -> bool:
        return bool(self._placed)

    def expected(self, step: int, ahead: int) -> Floats:
        """Return its expectation at a step after 0, for so many years `ahead` of that."""
        if not ahead:
            for states in islice(self._running, max(0, step - len(self._sums))):
                self._sums.append(sum((effect for _, effect in states[1:]), states[0][1]))
            return self._sums[step - 1]
        if step not in self._seen:
            self._seen[step] = next(islice(self._states(), step - 1, None))
        return sum(
            part.is_summed * effect + part.carried(ahead)[:, None, None] * state
            for (part, _), (state, effect) in zip(self._placed, self._seen[step], strict=True)
        )  # type: ignore[return-value]

    def _states(self) -> Iterator[list[tuple[Floats, Floats]]]:
        """Yield each component's state and its effect on the factors, year by year."""
        states: list[Any] = [(0.0, 0.0)] * len(self._placed)
        for step in count():
            before, states = states, []
            for (part, first), (state, effect) in zip(self._placed, before, strict=True):
                state = part.persistence[..., None] * state if part.persistence.any() else 0.0
                for i in range(part.innovations):
                    x = part.standardised(self._innovations(step, first + i))
                    state = state + part.root[:, :, i, None] * x[..., None, :]
                states.append((state, effect + state if part.is_summed else state))
            yield states


def _looked_up(table: Floats, years: Any) -> Floats:
    try:
        return table[:, years]
    except IndexError:
        raise InputError(f"this model reaches {_FARTHEST} years ahead at most") from None
