"""The named special cases of the intensity, and their default priors."""

from typing import NamedTuple

import numpy as np

from bayeslong.dynamics.affine.process import JUMP_TERMS
from bayeslong.inference.priors import Prior


class Preset(NamedTuple):
    """The parameters that are not 0. If it `reverts` to a mean, a <= 0 and b >= 0."""

    terms: tuple[str, ...]
    reverts: bool = False

    @property
    def formula(self) -> str:
        """The stochastic differential equation."""
        drift = "(b + a mu)" if "b" in self.terms else "a mu"
        variance = " + ".join(term for term in ("d", "c mu") if term[0] in self.terms)
        return f"d mu = {drift} dt + sqrt({variance}) dW" + " + jumps" * ("p_up" in self.terms)

    @property
    def unknowns(self) -> list[str]:
        """What a fit solves for: the terms, with volatilities in the place of variances."""
        return [ROOTS.get(term, term) for term in self.terms]


ROOTS = {"c": "sqrt_c", "d": "sqrt_d"}
NOISE = "noise_sd", "epidemic_chance"
PRESETS = {
    "feller_jumps": Preset(("a", "c", *JUMP_TERMS)),
    "feller": Preset(("a", "c")),
    "ou": Preset(("a", "d")),
    "ou_jumps": Preset(("a", "d", *JUMP_TERMS)),
    "vasicek": Preset(("a", "b", "d"), reverts=True),
    "cir": Preset(("a", "b", "c"), reverts=True),
    "general": Preset(("a", "b", "c", "d", *JUMP_TERMS)),
}
BOUNDS = {
    **dict.fromkeys(["a", "b"], (-np.inf, np.inf)),
    **dict.fromkeys(["p_up", "epidemic_chance"], (0.0, 1.0)),
    **dict.fromkeys(
        [*ROOTS, *ROOTS.values(), "jump_rate", "mean_up", "mean_down", "noise_sd"], (0.0, np.inf)
    ),
}


def default_priors(preset: Preset, first: float, typical: float) -> dict[str, Prior]:
    """Return priors on the scale of the death rates at the `first` age and at a `typical` one."""
    size = Prior("LogNormal", mu=np.log(0.05 * first), sigma=0.5)
    priors = {
        "a": Prior("Normal", mu=0.09, sigma=0.05),
        "b": Prior("Normal", mu=0, sigma=0.1 * first),
        "sqrt_c": Prior("HalfNormal", sigma=0.1 * np.sqrt(typical)),
        "sqrt_d": Prior("HalfNormal", sigma=0.1 * typical),
        "jump_rate": Prior("Gamma", alpha=2, beta=15),
        "p_up": Prior("Beta", alpha=2, beta=2),
        "mean_up": size,
        "mean_down": size,
        "noise_sd": Prior("HalfNormal", sigma=0.05),
        "epidemic_chance": Prior("Beta", alpha=2, beta=38),
    }
    if preset.reverts:
        priors["a"] = Prior("TruncatedNormal", mu=0, sigma=0.05, upper=0)
        priors["b"] = Prior("HalfNormal", sigma=0.2 * typical)
    return {name: priors[name] for name in [*preset.unknowns, *NOISE]}
