"""The options that give period factors trend risk and pandemics, and the parameters of each."""

from collections.abc import Collection
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, StrictBool, model_validator

from bayeslong.core.spec import Spec, Whole, as_list
from bayeslong.core.types import Floats
from bayeslong.inference.priors import Prior, log_normal

#: The parameters that all factors of all populations have in common.
SHARED_PARAMETERS = "drift_rho", "jump_probability", "jump_fade"
#: The default priors of how often jumps come, and of how much of one is left a year later.
JUMP_PRIORS = {
    "jump_probability": Prior("Beta", alpha=2, beta=48),
    "jump_fade": Prior("Beta", alpha=2, beta=3),
}

# The prior medians, on the predictor's scale. With either `drift_sigma`, a generation changes the
# rate of improvement by about one percentage point.
_MEDIAN_DRIFT_SIGMA = {"wandering": 0.002, "damped": 0.003}
_MEDIAN_SIGMA = 0.01
_MEDIAN_JUMP_SIZE = 0.1

# The option that brings each parameter into a projection.
_OPTION_OF = {
    "drift_sigma": 'trend="wandering"',
    **dict.fromkeys(["drift_rho", "long_run_drift"], 'trend="damped"'),
    **dict.fromkeys(["transitory_sigma", "transitory"], "transitory=True"),
    **dict.fromkeys(["jump_size", "jump_probability", "jump_state"], 'jumps="transitory"'),
    "jump_fade": 'jumps="fading"',
}


def options_that_use(names: Collection[str]) -> list[str]:
    """List the options that give a model the named parameters, as text like `transitory=True`."""
    # If two values of one option match, the later one wins, since it has the parameters of both.
    by_key = {text.partition("=")[0]: text for name, text in _OPTION_OF.items() if name in names}
    return list(by_key.values())


class TrendOptions(Spec):
    """The options of an age-period-cohort model that depart from the random walk with drift.

    `AgePeriodCohort` documents each of them.
    """

    trend: Literal["constant", "wandering", "damped"] = "constant"
    transitory: StrictBool = False
    jumps: Literal["transitory", "fading"] | None = None
    jump_years: Annotated[tuple[Whole, ...], BeforeValidator(as_list)] | None = None
    project_jumps: StrictBool = True

    @model_validator(mode="after")
    def _check_jump_options(self) -> Self:
        """Refuse the options that concern jumps in a model that has none."""
        if not self.jumps and (self.jump_years is not None or not self.project_jumps):
            raise ValueError("'jump_years' and 'project_jumps' need 'jumps'")
        return self

    @property
    def trend_parameters(self) -> list[str]:
        """The parameters that the options add, each with a prior. There are none by default."""
        names = []
        if self.trend != "constant":
            names.append("drift_sigma")
        if self.trend == "damped":
            names.append("drift_rho")
        if self.transitory:
            names.append("transitory_sigma")
        if self.jumps:
            names += ["jump_size", "jump_probability"]
        if self.jumps == "fading":
            names.append("jump_fade")
        return names

    @property
    def trend_projection_parameters(self) -> list[str]:
        """The parameters that a projection needs because of these options."""
        unused = [] if self.project_jumps else ["jump_size", "jump_probability"]
        names = [name for name in self.trend_parameters if name not in unused]
        if self.trend == "damped":
            names.append("long_run_drift")
        return names

    @property
    def trend_states(self) -> list[str]:
        """The last year's states that the options add, which are 0 unless they are given."""
        names = ["transitory"] if self.transitory else []
        if self.jumps:
            names.append("jump_state")
        return names

    def trend_priors(self, factor_units: Floats) -> dict[str, Prior]:
        """Return the default priors that the options bring, scaled by each factor's unit.

        The data say little of how a change divides into its lasting and its transitory part. So
        with `transitory`, both `sigma` and `transitory_sigma` get a prior that keeps them off 0,
        where the sampler would stall.
        """
        sigma_prior = log_normal(_MEDIAN_SIGMA * factor_units.squeeze(), 0.75)
        priors = {
            "drift_sigma": log_normal(
                _MEDIAN_DRIFT_SIGMA.get(self.trend, 1.0) * factor_units.squeeze(), 0.5
            ),
            "drift_rho": Prior("Beta", alpha=18, beta=2),
            "transitory_sigma": sigma_prior,
            "jump_size": log_normal(_MEDIAN_JUMP_SIZE * factor_units[0], 0.5),
            **JUMP_PRIORS,
        }
        used = {name: priors[name] for name in self.trend_parameters}
        if self.transitory:
            used["sigma"] = sigma_prior
        if self.jumps and len(factor_units) > 1:
            used["jump_shape"] = Prior("Normal", mu=0, sigma=_MEDIAN_JUMP_SIZE * factor_units[1:])
        return used

    def describe_trend(self) -> list[str]:
        """Return a sentence on each thing that the options add to the random walk."""
        sentences = []
        if self.trend == "wandering":
            sentences.append("The drift is itself a random walk.")
        elif self.trend == "damped":
            sentences.append("The drift wanders, and is drawn back towards its long-run value.")
        if self.transitory:
            sentences.append("Part of each year's change is transitory.")
        if self.jumps:
            duration = "fade" if self.jumps == "fading" else "last a year"
            future = "new ones are projected" if self.project_jumps else "no new one is projected"
            sentences.append(f"Jumps {duration}, and {future}.")
        return sentences
