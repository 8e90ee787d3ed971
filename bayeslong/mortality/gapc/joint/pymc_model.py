"""The PyMC model of several populations. Importing this imports PyMC."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayeslong.inference.libraries import pm, pt
from bayeslong.inference.observations import CELL
from bayeslong.inference.priors import Prior
from bayeslong.mortality.gapc import autoregression
from bayeslong.mortality.gapc.joint.cells import JointCells
from bayeslong.mortality.gapc.pymc_model import (
    WalkVariables,
    declare_jointly_observed,
    declare_latent_point,
    declare_likelihood_potential,
    declare_noise,
    declare_plain_statics,
    declare_statics,
)
from bayeslong.mortality.gapc.starting_point import StartingPoint
from bayeslong.mortality.gapc.variables import declare_parameter


class _Departure(NamedTuple):
    """The AR(1) coefficient and the innovations' sd of a later Li-Lee population's factor."""

    rho: Any
    sigma: Any


def build(
    joint_cells: JointCells,
    names: Sequence[str],
    priors: Mapping[str, Prior],
    start: StartingPoint | None = None,
) -> pm.Model:
    """Build the joint model of some populations: whitened around any `start`, or else plain.

    Its variables and their `priors` are named like `male.drift`, after the populations' `names`.
    The plain form has one observed variable, with the cells of all the populations end to end.
    """
    prefixes = [f"{name}." for name in names]
    populations = dict(zip(prefixes, joint_cells.populations, strict=True))
    departure_prefixes = prefixes[joint_cells.walk_count :]
    with pm.Model(coords=_coordinates(joint_cells, prefixes)) as model:
        sigmas = [
            declare_parameter(priors, f"{prefix}sigma", (f"{prefix}factor",))
            for prefix in departure_prefixes
        ]
        departures = {
            prefix: _Departure(declare_parameter(priors, f"{prefix}rho", ()), sigma[0])
            for prefix, sigma in zip(departure_prefixes, sigmas, strict=True)
        }
        walk = WalkVariables.declare(priors, joint_cells.layout, prefixes[: joint_cells.walk_count])
        if start is None:
            unpacked = _declare_plain(joint_cells, prefixes, priors, walk, departures)
        else:
            ar_weights = [pt.stack([1.0, rho, rho**2]) / sd**2 for rho, sd in departures.values()]
            point = declare_latent_point(joint_cells.layout, start, priors, walk, ar_weights)
            pairs = zip(joint_cells.populations, joint_cells.coordinate_indices, strict=True)
            unpacked = [cells.predictor.unpack(point[indices]) for cells, indices in pairs]

        etas, noises = [], []
        for (prefix, cells), (effects, paths) in zip(populations.items(), unpacked, strict=True):
            if start is not None:
                declare_statics(priors, effects, prefix)
            dims = f"{prefix}year", f"{prefix}factor"
            pm.Deterministic(f"{prefix}kappa_history", paths.T, dims=dims)
            eta = cells.predictor.eta(effects, paths, cells.age, cells.year)
            if prefix in departures:
                on_first = joint_cells.place_on_first_population(cells)
                eta += on_first.predictor.eta(*unpacked[0], on_first.age, on_first.year)
                year_count = len(cells.predictor.years)
                _declare_kappa_mean(prefix, paths[0], year_count, departures[prefix], start is None)
            noise = declare_noise(cells, priors, prefix)
            if start is not None:
                declare_likelihood_potential(cells.likelihood, eta, noise, prefix)
            etas.append(eta)
            noises.append(noise)
        if start is None:
            likelihoods = [cells.likelihood for cells in populations.values()]
            declare_jointly_observed(likelihoods, etas, noises)
    return model


def _coordinates(joint_cells: JointCells, prefixes: Sequence[str]) -> dict[str, Any]:
    """Return the labels of each population's dimensions, and of those of the joint walk."""
    factors = len(joint_cells.layout.steps)
    years = joint_cells.populations[0].predictor.years
    coords: dict[str, Any] = {
        "pair": range(factors * (factors - 1) // 2),
        "factor": range(factors),
        "year": years,
        "step": years[1:],
        CELL: range(sum(len(cells.age) for cells in joint_cells.populations)),
    }
    for prefix, cells in zip(prefixes, joint_cells.populations, strict=True):
        coords[f"{prefix}age"] = cells.predictor.ages
        coords[f"{prefix}year"] = cells.predictor.years
        coords[f"{prefix}step"] = cells.predictor.years[1:]
        coords[f"{prefix}factor"] = range(cells.predictor.structure.factors)
        coords[f"{prefix}event"] = range(len(cells.shocks))
    return coords


def _declare_plain(
    joint_cells: JointCells,
    prefixes: Sequence[str],
    priors: Mapping[str, Prior],
    walk: WalkVariables,
    departures: Mapping[str, _Departure],
) -> list[tuple[dict[str, Any], Any]]:
    """Declare the effects and the factors as random variables, and return each population's.

    They are as `Predictor.unpack` returns them.
    """
    walk_steps = walk.declare_steps(priors, joint_cells.layout)
    unpacked = []
    for position, (prefix, cells) in enumerate(zip(prefixes, joint_cells.populations, strict=True)):
        predictor = cells.predictor
        if prefix in departures:
            step_count = len(predictor.years) - 1
            cov = autoregression.covariance_of_steps(*departures[prefix], step_count)
            mean = np.zeros(step_count)
            steps = pm.MvNormal(f"{prefix}steps", mean, cov=cov, dims=f"{prefix}step")[None]
        else:
            factors = predictor.structure.factors
            steps = walk_steps[:, position * factors : (position + 1) * factors].T
        effects = declare_plain_statics(priors, predictor, prefix)
        unpacked.append((effects, predictor.factor_paths(effects, steps)))
    return unpacked


def _declare_kappa_mean(
    prefix: str, kappa: Any, year_count: int, departure: _Departure, is_plain: bool
) -> None:
    """Give a departure's stationary AR(1) factor an unknown mean, `kappa_mean`, with a flat prior.

    The mean is drawn from its normal distribution given the factor. The plain model has the
    factor's whole density already. The whitening map has only its density about a mean of 0, so
    the normalising constant, and the term that comes from integrating the mean out, are added here.
    """
    rho, sigma = departure
    score, precision = autoregression.evidence_on_mean(kappa[0] + kappa[-1], rho, sigma, year_count)
    if not is_plain:
        normaliser = (pt.log1p(-(rho**2)) - pt.log(precision)) / 2 - year_count * pt.log(sigma)
        pm.Potential(f"{prefix}kappa_normaliser", normaliser + score**2 / precision / 2)
    standard = pm.Normal(f"{prefix}kappa_mean_standard")
    pm.Deterministic(f"{prefix}kappa_mean", score / precision + standard / pt.sqrt(precision))
