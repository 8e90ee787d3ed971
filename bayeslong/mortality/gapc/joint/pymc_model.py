"""The PyMC model of several populations, in whitened coordinates. Importing this imports PyMC."""

from collections.abc import Mapping, Sequence
from typing import Any

from bayeslong.inference.libraries import pm, pt
from bayeslong.inference.priors import Prior
from bayeslong.mortality.gapc.joint.cells import JointCells
from bayeslong.mortality.gapc.pymc_model import (
    WalkVariables,
    declare_latent_point,
    declare_likelihood,
    declare_statics,
)
from bayeslong.mortality.gapc.starting_point import StartingPoint
from bayeslong.mortality.gapc.variables import declare_parameter


def build(
    joint_cells: JointCells, names: Sequence[str], priors: Mapping[str, Prior], start: StartingPoint
) -> pm.Model:
    """Build the joint model of the populations with some `names`, whitened around a `start`.

    Its variables and their `priors` are named like `male.drift`.
    """
    prefixes = [f"{name}." for name in names]
    factors = len(joint_cells.layout.steps)
    walk_prefixes = prefixes[: joint_cells.walk_count]
    departure_prefixes = prefixes[joint_cells.walk_count :]
    coords: dict[str, Any] = {"pair": range(factors * (factors - 1) // 2)}
    for prefix, cells in zip(prefixes, joint_cells.populations, strict=True):
        coords[f"{prefix}age"] = cells.predictor.ages
        coords[f"{prefix}year"] = cells.predictor.years
        coords[f"{prefix}factor"] = range(cells.predictor.structure.factors)
        coords[f"{prefix}event"] = range(len(cells.shocks))
    with pm.Model(coords=coords) as model:
        sigma = {
            prefix: declare_parameter(priors, f"{prefix}sigma", (f"{prefix}factor",))
            for prefix in departure_prefixes
        }
        rho = {
            prefix: declare_parameter(priors, f"{prefix}rho", ()) for prefix in departure_prefixes
        }
        walk = WalkVariables.declare(priors, joint_cells.layout, walk_prefixes)
        ar_weights = [
            pt.stack([1.0, rho[prefix], rho[prefix] ** 2]) / sigma[prefix][0] ** 2
            for prefix in departure_prefixes
        ]
        point = declare_latent_point(joint_cells.layout, start, priors, walk, ar_weights)
        unpacked = []
        for prefix, cells, indices in zip(
            prefixes, joint_cells.populations, joint_cells.coordinate_indices, strict=True
        ):
            unpacked.append(cells.predictor.unpack(point[indices]))
            effects, factor_paths = unpacked[-1]
            declare_statics(priors, effects, prefix)
            dims = f"{prefix}year", f"{prefix}factor"
            pm.Deterministic(f"{prefix}kappa_history", factor_paths.T, dims=dims)
            eta = cells.predictor.eta(effects, factor_paths, cells.age, cells.year)
            if prefix in departure_prefixes:
                on_first = joint_cells.place_on_first_population(cells)
                eta += on_first.predictor.eta(*unpacked[0], on_first.age, on_first.year)
                _declare_kappa_mean(
                    prefix,
                    factor_paths[0],
                    len(cells.predictor.years),
                    rho[prefix],
                    sigma[prefix][0],
                )
            declare_likelihood(cells, priors, eta, prefix, as_potential=True)
    return model


def _declare_kappa_mean(prefix: str, kappa: Any, year_count: int, rho: Any, sigma: Any) -> None:
    """Give a departure's stationary AR(1) factor an unknown mean, `kappa_mean`, with a flat prior.

    The whitening map has already added the factor's density about a mean of 0, without its
    normalising constant. That constant, and the term that comes from integrating the mean out, are
    added here. The mean is then drawn from its normal distribution given the factor.
    """
    ends = kappa[0] + kappa[-1]  # The factor sums to 0.
    precision = (1 - rho) * (2 + (year_count - 2) * (1 - rho)) / sigma**2
    score = rho * (1 - rho) * ends / sigma**2
    normaliser = (pt.log1p(-(rho**2)) - pt.log(precision)) / 2 - year_count * pt.log(sigma)
    pm.Potential(f"{prefix}kappa_normaliser", normaliser + score**2 / precision / 2)
    standard = pm.Normal(f"{prefix}kappa_mean_standard")
    pm.Deterministic(f"{prefix}kappa_mean", score / precision + standard / pt.sqrt(precision))
