"""The affine intensities of the cohorts that are alive, as dynamics to price with."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, ClassVar, Self

import numpy as np

from bayeslong.core.errors import InputError, spans
from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.dynamics.affine import fourier
from bayeslong.dynamics.affine.hazard import Hazard
from bayeslong.dynamics.affine.process import JUMP_TERMS, Process
from bayeslong.dynamics.affine.simulation import FACTORS, Year
from bayeslong.dynamics.base import UNMOVED, Dial, Dynamics, Moves, Paths, risk_name
from bayeslong.dynamics.blocks import Block
from bayeslong.dynamics.indices import Index, horizon_of

# A market price of risk is sizeable once it slows the intensity's growth by this much a year.
_SIZEABLE = 0.005
_RISK = risk_name(0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Intensity(Dynamics):
    """Cohorts that start from their own intensities, and then meet the same shocks.

    Attributes
    ----------
    mu0 : (draw, cohort)
        The intensity at the end of the last data year, for consecutive ages from `first_age`.
    real : (draw,) coefficients
        The real-world process.
    price_of_risk : (draw,)
        lambda_d, or with `as_k` the k that it is derived from.
    jumps
        The (draw,) jump parameters that differ under the pricing measure.
    """

    has_transform: ClassVar[bool] = True

    mu0: Floats
    real: Process
    price_of_risk: Floats
    as_k: bool = False
    jumps: dict[str, Floats] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.mu0)

    def __getitem__(self, draws: Ints | slice) -> Self:
        return replace(
            self,
            mu0=self.mu0[draws],
            real=self.real.at(draws),
            price_of_risk=self.price_of_risk[draws],
            jumps={name: values[draws] for name, values in self.jumps.items()},
        )

    @property
    def factors(self) -> int:
        return FACTORS

    @property
    def risks(self) -> int:
        return 1

    @property
    def risk_per_unit(self) -> Floats:
        return (self.real.c + self.real.d / self.mu0[:, 0]) / _SIZEABLE

    @property
    def process(self) -> Process:
        """The process from the valuation date on."""
        return self.real._replace(**self.jumps).priced(self._lambda)

    def priced(self, price_of_risk: Floats, *, as_k: bool = False, **changes: float) -> Self:
        if np.nan_to_num(price_of_risk).any() and not (self.real.c + self.real.d).any():
            raise InputError("a market price of risk acts on the diffusion, but c and d are 0")
        jumps = {name: np.full(len(self), value) for name, value in changes.items()}
        if changes and changes.get("jump_rate") != 0:
            _check_jumps(self.real, jumps)
        return replace(self, price_of_risk=price_of_risk[:, 0], as_k=as_k, jumps=jumps)

    @property
    def prices_of_risk(self) -> dict[str, Floats]:
        return {_RISK: self._lambda, "k": self._lambda * self._volatility}

    @property
    def dials(self) -> dict[str, Dial]:
        process, mu0, zero = self.process, self.mu0[:, 0], np.zeros(len(self))
        sizes = {f"sqrt_{name}": np.sqrt(getattr(process, name)) for name in "cd"}
        sizes = {name: root for name, root in sizes.items() if root.any()}
        if np.any(process.jump_variance):
            sizes |= {name: getattr(process, name) for name in JUMP_TERMS}
        # From zero to three times its size, as in Bravo and Nunes's Figure 2.
        dials = {name: Dial(x, zero, np.maximum(3 * x, 1e-6)) for name, x in sizes.items()}
        if "p_up" in dials:
            dials["p_up"] = Dial(process.p_up, zero, zero + 1)
        return {"mu0": Dial(mu0, 0.8 * mu0, 1.2 * mu0), **dials, **super().dials}

    def turned(self, dial: str, values: Floats) -> Self:
        if dial == "mu0":
            return replace(self, mu0=self.mu0 + values[:, None] - self.mu0[:, :1])
        if dial == _RISK:
            return replace(self, price_of_risk=values, as_k=False)
        if dial in JUMP_TERMS:
            return replace(self, jumps=self.jumps | {dial: values})
        return replace(self, real=self.real._replace(**{dial.removeprefix("sqrt_"): values**2}))

    def narrowed(self, indices: Iterable[Index]) -> Self:
        first = min((index.cohort - self.gap for index in indices), default=self.first_age)
        return replace(self, mu0=self.mu0[:, first - self.first_age :], first_age=first)

    def paths(self, noise: Floats, moves: Moves = UNMOVED) -> "IntensityPaths":
        return IntensityPaths(self, noise, moves)

    def hazard(self, cohorts: Any, times: Any) -> Hazard:
        """Return the (draw, case) hazards over some times, of cohorts by their age at valuation."""
        wide = np.s_[:, None]
        mu0 = self.mu0[:, np.atleast_1d(cohorts) - self.gap - self.first_age]
        return Hazard(self.process.at(wide), mu0, np.asarray(times), self.real.at(wide), self.gap)

    def expect(self, blocks: Sequence[Block]) -> Floats:
        cases = np.array([(on.age, on.time) for on, _ in blocks], dtype=int).reshape(-1, 2)
        strikes = np.array([block.strike for block in blocks])
        values, plain = np.empty((len(self), len(blocks))), strikes == 0
        values[:, plain] = np.exp(self.hazard(*cases[plain].T).log_survival())
        values[:, ~plain] = fourier.calls(self.hazard(*cases[~plain].T), strikes[~plain])
        return values.T

    def safe_years(self, uses: Sequence[Iterable[Index]]) -> Floats:
        @cache
        def of(cohort: int) -> Floats:
            falling = self.hazard(cohort, np.arange(1, self.max_age - cohort + 1)).is_falling()
            return np.where(falling.all(axis=1), np.inf, falling.argmin(axis=1))

        safe = super().safe_years(uses)
        for years, indices in zip(safe, uses, strict=True):
            for cohort in {index.cohort for index in indices}:
                np.minimum(years, of(cohort), out=years)
        return safe

    def has_variance(self, indices: Iterable[Index]) -> Bools:
        return self.hazard(self.first_age + self.gap, horizon_of(indices)).has_moment(2)[:, 0]

    def follows(self, cohort: int) -> bool:
        """Tell whether there is a state for those of an age at valuation."""
        return 0 <= cohort - self.gap - self.first_age < self.mu0.shape[1]

    def check(self, index: Index) -> None:
        if not self.follows(index.cohort):
            ages = spans(self.first_age + self.gap + np.arange(self.mu0.shape[1]))
            what = f"{index.name.replace('_', ' ')} at age {index.age} in year {index.time}"
            wanted = "" if index.name == "survivor" else f", and the {what} is theirs"
            raise InputError(
                f"the model has no intensity for those aged {index.cohort} at valuation{wanted}; "
                f"it follows the cohorts then aged {ages}. A fit follows all of its 'ages'"
            )
        if index.time + self.gap < 1:
            raise InputError(
                f"an affine model's rates start in the year {self.year - self.gap + 1}"
            )
        super().check(index)

    @property
    def _volatility(self) -> Floats:
        return np.sqrt(np.where(self.real.c > 0, self.real.c, self.real.d))

    @property
    def _lambda(self) -> Floats:
        return self.price_of_risk / (self._volatility.clip(min=1e-100) if self.as_k else 1)


def _check_jumps(real: Process, changes: dict[str, Floats]) -> None:
    """Refuse changes to the jumps that lean on a parameter which the model does not have."""
    if not np.any(real.jump_variance) and (absent := {"jump_rate", "p_up"} - set(changes)):
        raise InputError(f"the model has no jumps, so {min(absent)!r} is required too")
    sides = real._replace(**changes).sides
    for name, (rate, size) in zip(["mean_up", "mean_down"], sides, strict=True):
        if name in changes and size.any() and not rate.any() and "p_up" not in changes:
            raise InputError(f"{name!r} has no effect, as the model never jumps so; give 'p_up'")
        if name not in changes and rate.any() and not size.any():
            raise InputError(f"the model has no {name!r}, so it is required too")


class IntensityPaths(Paths):
    """Paths of each cohort's intensity, advanced a year at a time as far as they are asked for."""

    def __init__(self, intensity: Intensity, innovations: Floats, moves: Moves) -> None:
        super().__init__(moves)
        self._intensity, self._innovations, self._moves = intensity, innovations, moves
        self._before, self._after = Year(intensity.real), Year(intensity.process)
        self._states: dict[int, Floats] = {}
        self._hazards: dict[int, list[Floats]] = {}
        self._totals: dict[int, list[Floats]] = {}

    def force(self, age: int, time: int) -> Floats:
        intensity, cohort, steps = self._intensity, age - time + 1, self._intensity.gap + time
        if steps < 1 or not intensity.follows(cohort):
            return np.full((len(intensity), self._innovations.shape[-1]), np.nan)
        hazards = self._hazards.setdefault(cohort, [])
        for step in range(len(hazards), steps):
            at = cohort - intensity.gap - intensity.first_age
            mu = self._states.get(cohort, intensity.mu0[:, at, None])
            year = self._before if step < intensity.gap else self._after
            self._states[cohort], hazard = year.advance(mu, self._normals(step))
            hazards.append(hazard)
        return hazards[steps - 1]

    def survivors(self, age: int, time: int) -> Floats:
        totals = self._totals.setdefault(age, [])
        for done in range(len(totals), time):
            totals.append((totals[-1] if totals else 0.0) - self.force(age + done, done + 1))
        return np.exp(totals[time - 1])

    def _normals(self, step: int) -> list[Floats]:
        """Return a year's innovations. One that no move touches stays shared by the draws."""
        shift, sway, normals = self._moves.shift, self._moves.sway, []
        for factor in range(FACTORS):
            z = self._innovations[step, ..., factor, :]
            if shift is not None and shift[:, step, factor].any():
                z = z + shift[:, step, factor, None]
            if sway is not None and sway[0][:, step, factor].any():
                z = z + sway[0][:, step, factor, None] * sway[1]
            normals.append(z)
        return normals
