"""The options that give period factors trend risk and pandemics, and the parameters of each."""

from collections.abc import Collection
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, StrictBool, model_validator

from bayeslong.core.spec import Spec, Whole, as_list
from bayeslong.core.types import Floats
from bayeslong.inference.priors import Prior, log_normal

#: The parameters that all factors of all populations have in common.
SHARED = "drift_rho", "jump_probability", "jump_fade"

# On the predictor's scale. Under either, a generation changes the rate of improvement by about one
# percentage point.
_DRIFT_CHANGE = {"wandering": 0.002, "damped": 0.003}
_YEARLY_CHANGE = 0.01
_JUMP = 0.1

# The option that brings each parameter into a projection.
_OPTION_OF = {
    "drift_sigma": 'trend="wandering"',
    **dict.fromkeys(["drift_rho", "long_run_drift"], 'trend="damped"'),
    **dict.fromkeys(["transitory_sigma", "transitory"], "transitory=True"),
    **dict.fromkeys(["jump_size", "jump_probability", "jump_state"], 'jumps="transitory"'),
    "jump_fade": 'jumps="fading"',
}


def options_that_use(names: Collection[str]) -> list[str]:
    """List, as keyword arguments, the options under which a model has some parameters."""
    # Of an option's two values the fuller comes later, and replaces the other.
    by_key = {text.partition("=")[0]: text for name, text in _OPTION_OF.items() if name in names}
    return list(by_key.values())


class TrendOptions(Spec):
    """The keys of an age-period-cohort model that depart from the random walk with drift."""

    trend: Literal["constant", "wandering", "damped"] = "constant"
    transitory: StrictBool = False
    jumps: Literal["transitory", "fading"] | None = None
    jump_years: Annotated[tuple[Whole, ...], BeforeValidator(as_list)] | None = None
    project_jumps: StrictBool = True

    @model_validator(mode="after")
    def _has_jumps(self) -> Self:
        if not self.jumps and (self.jump_years is not None or not self.project_jumps):
            raise ValueError("'jump_years' and 'project_jumps' need 'jumps'")
        return self

    @property
    def trend_parameters(self) -> list[str]:
        """The parameters that the options add, each with a prior. There are none by default."""
        return [
            *["drift_sigma"] * (self.trend != "constant"),
            *["drift_rho"] * (self.trend == "damped"),
            *["transitory_sigma"] * self.transitory,
            *["jump_size", "jump_probability"] * bool(self.jumps),
            *["jump_fade"] * (self.jumps == "fading"),
        ]

    @property
    def trend_inputs(self) -> list[str]:
        """Those that a projection needs."""
        idle = [] if self.project_jumps else ["jump_size", "jump_probability"]
        needed = [name for name in self.trend_parameters if name not in idle]
        return needed + ["long_run_drift"] * (self.trend == "damped")

    @property
    def trend_states(self) -> list[str]:
        """The states in the last year that they add, which are 0 unless they are given."""
        return ["transitory"] * self.transitory + ["jump_state"] * bool(self.jumps)

    def trend_priors(self, units: Floats) -> dict[str, Prior]:
        """Return the default priors, for factors in some `units`.

        The data say little of how a change divides into its lasting and its transitory part. So
        both sds get a prior that keeps them off 0, where the sampler would stall.
        """
        yearly = log_normal(_YEARLY_CHANGE * units.squeeze(), 0.75)
        priors = {
            "drift_sigma": log_normal(_DRIFT_CHANGE.get(self.trend, 1.0) * units.squeeze(), 0.5),
            "drift_rho": Prior("Beta", alpha=18, beta=2),
            "transitory_sigma": yearly,
            "jump_size": log_normal(_JUMP * units[0], 0.5),
            "jump_probability": Prior("Beta", alpha=2, beta=48),
            "jump_fade": Prior("Beta", alpha=2, beta=3),
        }
        found = {name: priors[name] for name in self.trend_parameters}
        if self.transitory:
            found["sigma"] = yearly
        if self.jumps and len(units) > 1:
            found["jump_shape"] = Prior("Normal", mu=0, sigma=_JUMP * units[1:])
        return found

    def describe_trend(self) -> str:
        """Say in a few sentences what the options add."""
        drift = {
            "constant": "",
            "wandering": " The drift is itself a random walk.",
            "damped": " The drift wanders, and is drawn back towards its long-run value.",
        }
        text = drift[self.trend] + " Part of each year's change is transitory." * self.transitory
        if self.jumps:
            text += f" Jumps {'fade' if self.jumps == 'fading' else 'last a year'}, and "
            text += "new ones are projected." if self.project_jumps else "no new one is projected."
        return text
