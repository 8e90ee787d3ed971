"""The dynamics of the affine model: an intensity for each living cohort, and their paths."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from bayeslong.core.errors import InputError
from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.dynamics.affine import fourier
from bayeslong.dynamics.affine.hazard import CumulativeHazard
from bayeslong.dynamics.affine.process import JUMP_TERMS, AffineProcess
from bayeslong.dynamics.affine.simulation import INNOVATIONS_PER_YEAR, YearlyStep
from bayeslong.dynamics.base import NO_ADJUSTMENT, PathAdjustment, Paths, RiskFactor, risk_name
from bayeslong.dynamics.cohorts import CohortDynamics
from bayeslong.dynamics.indices import SURVIVOR, CallPayoff, Index, horizon_of

# A market price of risk is sizeable once it slows the intensity's growth by this much a year.
_SIZEABLE_GROWTH_CHANGE = 0.005
_RISK_NAME = risk_name(0)


@dataclass(frozen=True, eq=False, kw_only=True)
class AffineIntensity(CohortDynamics):
    """Cohorts that start from their own intensities, and follow one process with the same shocks.

    Attributes
    ----------
    mu0 : (draw, cohort)
        The intensity at the end of the last data year, for consecutive ages from `first_age`.
    real
        The real-world process, with (draw,) coefficients.
    price_of_risk : (draw,)
        The market price of diffusion risk lambda_d, or if `as_k` is true the k that gives lambda_d.
    as_k
        Whether `price_of_risk` is Bravo and Nunes's k: lambda_d times sqrt(c), or times sqrt(d)
        where c is 0.
    pricing_jumps
        The (draw,) jump coefficients that differ under the pricing measure, by name.
    """

    exact_indices: ClassVar[frozenset[str]] = frozenset([SURVIVOR])
    pricing_terms: ClassVar[frozenset[str]] = frozenset(["k", *JUMP_TERMS])

    mu0: Floats
    real: AffineProcess
    price_of_risk: Floats
    as_k: bool = False
    pricing_jumps: dict[str, Floats] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.mu0)

    def _take(self, draws: Ints | slice) -> Self:
        return replace(
            self,
            mu0=self.mu0[draws],
            real=self.real.select(draws),
            price_of_risk=self.price_of_risk[draws],
            pricing_jumps={name: values[draws] for name, values in self.pricing_jumps.items()},
        )

    @property
    def cohort_count(self) -> int:
        return self.mu0.shape[1]

    @property
    def factors(self) -> int:
        return INNOVATIONS_PER_YEAR

    @property
    def risk_count(self) -> int:
        return 1

    @property
    def risk_per_unit(self) -> Floats:
        return (self.real.c + self.real.d / self.mu0[:, 0])[:, None] / _SIZEABLE_GROWTH_CHANGE

    @property
    def process(self) -> AffineProcess:
        """The process under the pricing measure, which holds from the valuation date on."""
        return self.real._replace(**self.pricing_jumps).change_measure(self._lambda_d)

    def change_measure(self, price_of_risk: Floats) -> Self:
        if np.nan_to_num(price_of_risk).any() and not (self.real.c + self.real.d).any():
            raise InputError("a market price of risk acts on the diffusion, but c and d are 0")
        return replace(self, price_of_risk=price_of_risk[:, 0])

    def with_pricing_terms(self, terms: Mapping[str, Any]) -> Self:
        pricing_jumps = {
            name: np.full(len(self), terms[name]) for name in JUMP_TERMS if name in terms
        }
        if pricing_jumps and terms.get("jump_rate") != 0:
            _check_jumps(self.real, pricing_jumps)
        return replace(self, as_k="k" in terms, pricing_jumps=pricing_jumps)

    @property
    def prices_of_risk(self) -> dict[str, Floats]:
        return {_RISK_NAME: self._lambda_d, "k": self._lambda_d * self._volatility}

    @property
    def risk_factors(self) -> dict[str, RiskFactor]:
        process = self.process
        mu0 = self.mu0[:, 0]
        zero = np.zeros(len(self))
        sizes = {f"sqrt_{name}": np.sqrt(getattr(process, name)) for name in ("c", "d")}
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
        if risk_factor == _RISK_NAME:
            return replace(self, price_of_risk=values, as_k=False)
        if risk_factor in JUMP_TERMS:
            return replace(self, pricing_jumps=self.pricing_jumps | {risk_factor: values})
        coefficient = risk_factor.removeprefix("sqrt_")
        return replace(self, real=self.real._replace(**{coefficient: values**2}))

    def for_sensitivities_of(self, indices: Iterable[Index]) -> Self:
        youngest = min((index.cohort - self.gap for index in indices), default=self.first_age)
        return replace(self, mu0=self.mu0[:, youngest - self.first_age :], first_age=youngest)

    def paths(self, noise: Floats, adjustment: PathAdjustment = NO_ADJUSTMENT) -> "AffinePaths":
        return AffinePaths(self, noise, adjustment)

    def hazard(self, cohorts: Any, times: Any) -> CumulativeHazard:
        """Return the (draw, case) cumulative hazards from valuation to some `times`.

        `cohorts` holds ages at valuation, and broadcasts with `times` to give the cases.
        """
        as_column = np.s_[:, None]
        mu0 = self.mu0[:, np.atleast_1d(cohorts) - self.gap - self.first_age]
        return CumulativeHazard(
            self.process.select(as_column),
            mu0,
            np.asarray(times),
            self.real.select(as_column),
            self.gap,
        )

    def exact_means(self, payoffs: Sequence[CallPayoff]) -> Floats:
        cases = np.array([(call.on.age, call.on.time) for call in payoffs], dtype=int)
        cases = cases.reshape(-1, 2)
        strikes = np.array([payoff.strike for payoff in payoffs])
        is_index = strikes == 0
        values = np.empty((len(self), len(payoffs)))
        values[:, is_index] = np.exp(self.hazard(*cases[is_index].T).log_survival())
        values[:, ~is_index] = fourier.call_prices(
            self.hazard(*cases[~is_index].T), strikes[~is_index]
        )
        return values.T

    def has_valid_survival(self, cohort: int) -> Bools:
        return self.hazard(cohort, np.arange(1, self.max_age - cohort + 1)).is_falling()

    def has_finite_variance(self, indices: Iterable[Index]) -> Bools:
        return self.hazard(self.first_age + self.gap, horizon_of(indices)).has_moment(2)[:, 0]

    @property
    def _volatility(self) -> Floats:
        """The (draw,) ratio of k to lambda_d: sqrt(c), or sqrt(d) where c is 0."""
        return np.sqrt(np.where(self.real.c > 0, self.real.c, self.real.d))

    @property
    def _lambda_d(self) -> Floats:
        """The (draw,) market price of diffusion risk lambda_d, converted from k if `as_k`."""
        if not self.as_k:
            return self.price_of_risk
        return self.price_of_risk / self._volatility.clip(min=1e-100)


def _check_jumps(real: AffineProcess, changes: dict[str, Floats]) -> None:
    """Raise an `InputError` if the `changes` to the jump coefficients are incomplete.

    They are incomplete if they need a coefficient that the real-world process lacks, or if they set
    the mean size of jumps in a direction that never occurs.
    """
    absent = {"jump_rate", "p_up"} - set(changes)
    if absent and not np.any(real.jump_variance):
        raise InputError(f"the model has no jumps, so {min(absent)!r} is required too")
    jump_sides = real._replace(**changes).jump_sides
    for name, (rate, size) in zip(["mean_up", "mean_down"], jump_sides, strict=True):
        if name in changes and size.any() and not rate.any() and "p_up" not in changes:
            raise InputError(f"{name!r} has no effect, as the model never jumps so; give 'p_up'")
        if name not in changes and rate.any() and not size.any():
            raise InputError(f"the model has no {name!r}, so it is required too")


class AffinePaths(Paths):
    """Paths of each cohort's intensity, advanced a year at a time as far as they are asked for."""

    def __init__(
        self, intensity: AffineIntensity, innovations: Floats, adjustment: PathAdjustment
    ) -> None:
        super().__init__(adjustment, intensity.max_age)
        self._intensity = intensity
        self._innovations = innovations
        self._adjustment = adjustment
        self._gap_step = YearlyStep(intensity.real)
        self._pricing_step = YearlyStep(intensity.process)
        # By cohort, for the years simulated so far.
        self._intensities: dict[int, list[Floats]] = {}
        self._hazards: dict[int, list[Floats]] = {}
        self._log_survival: dict[int, list[Floats]] = {}

    def force(self, age: int, time: int) -> Floats:
        """Return the intensity's (draw, path) integral over the year `time`, at `age`.

        The cohort is simulated as far as that year. The result is NaN for a cohort or a year
        outside the model.
        """
        intensity = self._intensity
        cohort = age - time + 1
        steps = intensity.gap + time
        if steps < 1 or not intensity.has_cohort(cohort):
            return np.full((len(intensity), self._innovations.shape[-1]), np.nan)
        hazards = self._hazards.setdefault(cohort, [])
        states = self._intensity_path(cohort)
        for step in range(len(hazards), steps):
            transition = self._gap_step if step < intensity.gap else self._pricing_step
            normals = [
                self._adjustment.adjusted_innovation(self._innovations, step, i)
                for i in range(INNOVATIONS_PER_YEAR)
            ]
            mu, hazard = transition.advance(states[-1], normals)
            states.append(mu)
            hazards.append(hazard)
        return hazards[steps - 1]

    def survivors(self, age: int, time: int) -> Floats:
        log_survival = self._log_survival.setdefault(age, [])
        for year in range(len(log_survival), time):
            previous = log_survival[-1] if log_survival else 0.0
            log_survival.append(previous - self.force(age + year, year + 1))
        return np.exp(log_survival[time - 1])

    def forward_survival(self, age: int, time: int, until: int) -> Floats:
        intensity = self._intensity
        self.force(age + time - 1, time)  # Simulates the cohort as far as `time`.
        # Log survival is affine in the intensity, so two values of it give the whole line.
        zero_and_one = np.tile([0.0, 1.0], (len(intensity), 1))
        probe = replace(intensity, mu0=zero_and_one, gap=0, first_age=0)
        at_zero, at_one = probe.hazard([0, 1], until - time).log_survival().T[..., None]
        mu = self._intensity_path(age)[intensity.gap + time]
        return np.exp(at_zero + (at_one - at_zero) * mu)

    def _intensity_path(self, cohort: int) -> list[Floats]:
        """Return the cached list of a cohort's intensities by step, which `force` extends."""
        mu0 = self._intensity.mu0[:, self._intensity.cohort_position(cohort), None]
        return self._intensities.setdefault(cohort, [mu0])
