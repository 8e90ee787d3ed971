"""The PyMC model of several populations, in whitened coordinates. Importing this imports PyMC."""

from collections.abc import Mapping, Sequence
from typing import Any

from bayeslong.inference.libraries import pm, pt
from bayeslong.inference.priors import Prior
from bayeslong.mortality.gapc.joint.ensemble import Ensemble
from bayeslong.mortality.gapc.pymc_model import Walk, declare_statics, latent_point, observe
from bayeslong.mortality.gapc.start import Start
from bayeslong.mortality.gapc.variables import parameter


def build(
    ensemble: Ensemble, names: Sequence[str], priors: Mapping[str, Prior], start: Start
) -> pm.Model:
    """Build the model. Its variables and their `priors` are named like `male.drift`."""
    prefixes, factors = [f"{name}." for name in names], len(ensemble.layout.steps)
    walkers, others = prefixes[: ensemble.walkers], prefixes[ensemble.walkers :]
    coords: dict[str, Any] = {"pair": range(factors * (factors - 1) // 2)}
    for prefix, part in zip(prefixes, ensemble.parts, strict=True):
        own: dict[str, Any] = {"age": part.predictor.ages, "year": part.predictor.years}
        own |= {"factor": range(part.predictor.structure.factors), "event": range(len(part.shocks))}
        coords |= {prefix + dim: labels for dim, labels in own.items()}
    with pm.Model(coords=coords) as model:
        sigma = {p: parameter(priors, f"{p}sigma", (f"{p}factor",)) for p in others}
        rho = {p: parameter(priors, f"{p}rho", ()) for p in others}
        walk = Walk.declared(priors, ensemble.layout, walkers)
        weights = [pt.stack([1.0, rho[p], rho[p] ** 2]) / sigma[p][0] ** 2 for p in others]
        point = latent_point(ensemble.layout, start, priors, walk, weights)
        found = []
        for prefix, part, place in zip(prefixes, ensemble.parts, ensemble.places, strict=True):
            found.append(part.predictor.unpack(point[place]))
            effects, kappas = found[-1]
            declare_statics(priors, effects, prefix)
            dims = f"{prefix}year", f"{prefix}factor"
            pm.Deterministic(f"{prefix}kappa_history", kappas.T, dims=dims)
            eta = part.predictor.eta(effects, kappas, part.age, part.year)
            if prefix in others:
                there = ensemble.on_first(part)
                eta += there.predictor.eta(*found[0], there.age, there.year)
                _level(prefix, kappas[0], len(part.predictor.years), rho[prefix], sigma[prefix][0])
            observe(part, priors, eta, prefix, as_potential=True)
    return model


def _level(prefix: str, kappa: Any, years: int, rho: Any, sigma: Any) -> None:
    """Give a stationary AR(1) factor an unknown mean, with a flat prior.

    The map has counted the density about a mean of 0, short of its normaliser. What follows from
    integrating the mean out is added here, and the mean is drawn given the factor.
    """
    ends = kappa[0] + kappa[-1]  # The factor sums to 0.
    precision = (1 - rho) * (2 + (years - 2) * (1 - rho)) / sigma**2
    pull = rho * (1 - rho) * ends / sigma**2
    normaliser = (pt.log1p(-(rho**2)) - pt.log(precision)) / 2 - years * pt.log(sigma)
    pm.Potential(f"{prefix}kappa_normaliser", normaliser + pull**2 / precision / 2)
    standard = pm.Normal(f"{prefix}kappa_mean_standard")
    pm.Deterministic(f"{prefix}kappa_mean", pull / precision + standard / pt.sqrt(precision))
