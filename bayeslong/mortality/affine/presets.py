"""The named special cases of the intensity, and their default priors."""

from typing import NamedTuple

import numpy as np

from bayeslong.dynamics.affine.process import JUMP_TERMS
from bayeslong.inference.priors import Prior


class Preset(NamedTuple):
    """A special case of the affine intensity.

    Attributes
    ----------
    parameters
        The names of the parameters that are not 0.
    is_mean_reverting
        Whether a <= 0 and b >= 0, so that the intensity reverts to a mean.
    """

    parameters: tuple[str, ...]
    is_mean_reverting: bool = False

    @property
    def formula(self) -> str:
        """The preset's stochastic differential equation, as text."""
        drift = "(b + a mu)" if "b" in self.parameters else "a mu"
        variance_terms = {"d": "d", "c": "c mu"}
        variance = " + ".join(
            term for name, term in variance_terms.items() if name in self.parameters
        )
        jumps = " + jumps" if "p_up" in self.parameters else ""
        return f"d mu = {drift} dt + sqrt({variance}) dW{jumps}"

    @property
    def estimated_names(self) -> list[str]:
        """The parameters that a fit estimates, with volatilities in the place of variances."""
        return [VOLATILITY_NAMES.get(name, name) for name in self.parameters]


#: The name of the square root of each variance parameter.
VOLATILITY_NAMES = {"c": "sqrt_c", "d": "sqrt_d"}
#: The parameters of the observation noise, which only the Bayesian fit has.
NOISE_NAMES = "noise_sd", "epidemic_chance"
PRESETS = {
    "feller_jumps": Preset(("a", "c", *JUMP_TERMS)),
    "feller": Preset(("a", "c")),
    "ou": Preset(("a", "d")),
    "ou_jumps": Preset(("a", "d", *JUMP_TERMS)),
    "vasicek": Preset(("a", "b", "d"), is_mean_reverting=True),
    "cir": Preset(("a", "b", "c"), is_mean_reverting=True),
    "general": Preset(("a", "b", "c", "d", *JUMP_TERMS)),
}
#: The lowest and the highest value that each parameter may have.
BOUNDS = {
    **dict.fromkeys(["a", "b"], (-np.inf, np.inf)),
    **dict.fromkeys(["p_up", "epidemic_chance"], (0.0, 1.0)),
    **dict.fromkeys(
        [
            *VOLATILITY_NAMES,
            *VOLATILITY_NAMES.values(),
            "jump_rate",
            "mean_up",
            "mean_down",
            "noise_sd",
        ],
        (0.0, np.inf),
    ),
}


def default_priors(preset: Preset, first_rate: float, typical_rate: float) -> dict[str, Prior]:
    """Return the default prior of each parameter of a preset, and of the observation noise.

    The priors are scaled to the data. `first_rate` is the median of the cohorts' first death
    rates, and `typical_rate` the median of all their rates.
    """
    jump_size = Prior("LogNormal", mu=np.log(0.05 * first_rate), sigma=0.5)
    priors = {
        "a": Prior("Normal", mu=0.09, sigma=0.05),
        "b": Prior("Normal", mu=0, sigma=0.1 * first_rate),
        "sqrt_c": Prior("HalfNormal", sigma=0.1 * np.sqrt(typical_rate)),
        "sqrt_d": Prior("HalfNormal", sigma=0.1 * typical_rate),
        "jump_rate": Prior("Gamma", alpha=2, beta=15),
        "p_up": Prior("Beta", alpha=2, beta=2),
        "mean_up": jump_size,
        "mean_down": jump_size,
        "noise_sd": Prior("HalfNormal", sigma=0.05),
        "epidemic_chance": Prior("Beta", alpha=2, beta=38),
    }
    if preset.is_mean_reverting:
        priors["a"] = Prior("TruncatedNormal", mu=0, sigma=0.05, upper=0)
        priors["b"] = Prior("HalfNormal", sigma=0.2 * typical_rate)
    return {name: priors[name] for name in [*preset.estimated_names, *NOISE_NAMES]}
