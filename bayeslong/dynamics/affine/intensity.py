"""The affine intensities of the cohorts that are alive, as dynamics to price with."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from bayeslong.core.errors import InputError
from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.dynamics.affine import fourier
from bayeslong.dynamics.affine.hazard import Hazard
from bayeslong.dynamics.affine.process import JUMP_TERMS, Process
from bayeslong.dynamics.affine.simulation import FACTORS, Year
from bayeslong.dynamics.base import UNMOVED, Moves, Paths, RiskFactor, risk_name
from bayeslong.dynamics.cohorts import CohortDynamics
from bayeslong.dynamics.indices import SURVIVOR, CallPayoff, Index, horizon_of

# A market price of risk is sizeable once it slows the intensity's growth by this much a year.
_SIZEABLE = 0.005
_RISK = risk_name(0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Intensity(CohortDynamics):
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

    transforms: ClassVar[frozenset[str]] = frozenset([SURVIVOR])
    pricing_terms: ClassVar[frozenset[str]] = frozenset(["k", *JUMP_TERMS])

    mu0: Floats
    real: Process
    price_of_risk: Floats
    as_k: bool = False
    jumps: dict[str, Floats] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.mu0)

    def _take(self, draws: Ints | slice) -> Self:
        return replace(
            self,
            mu0=self.mu0[draws],
            real=self.real.at(draws),
            price_of_risk=self.price_of_risk[draws],
            jumps={name: values[draws] for name, values in self.jumps.items()},
        )

    @property
    def cohorts(self) -> int:
        return self.mu0.shape[1]

    @property
    def factors(self) -> int:
        return FACTORS

    @property
    def risks(self) -> int:
        return 1

    @property
    def risk_per_unit(self) -> Floats:
        return (self.real.c + self.real.d / self.mu0[:, 0])[:, None] / _SIZEABLE

    @property
    def process(self) -> Process:
        """The process from the valuation date on."""
        return self.real._replace(**self.jumps).change_measure(self._lambda)

    def change_measure(self, price_of_risk: Floats) -> Self:
        if np.nan_to_num(price_of_risk).any() and not (self.real.c + self.real.d).any():
            raise InputError("a market price of risk acts on the diffusion, but c and d are 0")
        return replace(self, price_of_risk=price_of_risk[:, 0])

    def with_pricing_terms(self, terms: Mapping[str, Any]) -> Self:
        jumps = {name: np.full(len(self), terms[name]) for name in JUMP_TERMS if name in terms}
        if jumps and terms.get("jump_rate") != 0:
            _check_jumps(self.real, jumps)
        return replace(self, as_k="k" in terms, jumps=jumps)

    @property
    def prices_of_risk(self) -> dict[str, Floats]:
        return {_RISK: self._lambda, "k": self._lambda * self._volatility}

    @property
    def risk_factors(self) -> dict[str, RiskFactor]:
        process, mu0, zero = self.process, self.mu0[:, 0], np.zeros(len(self))
        sizes = {f"sqrt_{name}": np.sqrt(getattr(process, name)) for name in "cd"}
        sizes = {name: root for name, root in sizes.items() if root.any()}
        if np.any(process.jump_variance):
            sizes |= {name: getattr(process, name) for name in JUMP_TERMS}
        # From zero to three times its size, as in Bravo and Nunes's Figure 2.
        risk_factors = {
            name: RiskFactor(x, zero, np.maximum(3 * x, 1e-6)) for name, x in sizes.items()
        }
        if "p_up" in risk_factors:
            risk_factors["p_up"] = RiskFactor(process.p_up, zero, zero + 1)
        return {
            "mu0": RiskFactor(mu0, 0.8 * mu0, 1.2 * mu0),
            **risk_factors,
            **super().risk_factors,
        }

    def bumped(self, risk_factor: str, values: Floats) -> Self:
        if risk_factor == "mu0":
            return replace(self, mu0=self.mu0 + values[:, None] - self.mu0[:, :1])
        if risk_factor == _RISK:
            return replace(self, price_of_risk=values, as_k=False)
        if risk_factor in JUMP_TERMS:
            return replace(self, jumps=self.jumps | {risk_factor: values})
        return replace(
            self, real=self.real._replace(**{risk_factor.removeprefix("sqrt_"): values**2})
        )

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

    def expect(self, blocks: Sequence[CallPayoff]) -> Floats:
        cases = np.array([(b.on.age, b.on.time) for b in blocks], dtype=int).reshape(-1, 2)
        strikes = np.array([block.strike for block in blocks])
        values, plain = np.empty((len(self), len(blocks))), strikes == 0
        values[:, plain] = np.exp(self.hazard(*cases[plain].T).log_survival())
        values[:, ~plain] = fourier.calls(self.hazard(*cases[~plain].T), strikes[~plain])
        return values.T

    def is_sound(self, cohort: int) -> Bools:
        return self.hazard(cohort, np.arange(1, self.max_age - cohort + 1)).is_falling()

    def has_variance(self, indices: Iterable[Index]) -> Bools:
        return self.hazard(self.first_age + self.gap, horizon_of(indices)).has_moment(2)[:, 0]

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
        super().__init__(moves, intensity.max_age)
        self._intensity, self._innovations, self._moves = intensity, innovations, moves
        self._before, self._after = Year(intensity.real), Year(intensity.process)
        self._states: dict[int, list[Floats]] = {}
        self._hazards: dict[int, list[Floats]] = {}
        self._totals: dict[int, list[Floats]] = {}

    def force(self, age: int, time: int) -> Floats:
        intensity, cohort, steps = self._intensity, age - time + 1, self._intensity.gap + time
        if steps < 1 or not intensity.follows(cohort):
            return np.full((len(intensity), self._innovations.shape[-1]), np.nan)
        hazards, states = self._hazards.setdefault(cohort, []), self._history(cohort)
        for step in range(len(hazards), steps):
            year = self._before if step < intensity.gap else self._after
            normals = [self._moves.applied(self._innovations, step, i) for i in range(FACTORS)]
            mu, hazard = year.advance(states[-1], normals)
            states.append(mu)
            hazards.append(hazard)
        return hazards[steps - 1]

    def survivors(self, age: int, time: int) -> Floats:
        totals = self._totals.setdefault(age, [])
        for done in range(len(totals), time):
            totals.append((totals[-1] if totals else 0.0) - self.force(age + done, done + 1))
        return np.exp(totals[time - 1])

    def forward_survival(self, age: int, time: int, until: int) -> Floats:
        intensity = self._intensity
        self.force(age + time - 1, time)
        # Log survival is affine in the intensity, so two values of it give the whole line.
        ends = replace(intensity, mu0=np.tile([0.0, 1.0], (len(intensity), 1)), gap=0, first_age=0)
        constant, one = ends.hazard([0, 1], until - time).log_survival().T[..., None]
        return np.exp(constant + (one - constant) * self._history(age)[intensity.gap + time])

    def _history(self, cohort: int) -> list[Floats]:
        first = self._intensity.mu0[:, self._intensity.place(cohort), None]
        return self._states.setdefault(cohort, [first])
