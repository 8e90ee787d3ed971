"""The map from whitened coordinates to a point, and its adjoint, compiled once by Numba.

As a PyTensor graph it takes minutes to compile, anew for each model. See `whitening` for the idea.

The input is one vector: a standard coordinate for each entry of the point; one for each drift, or
else the drift itself; the Cholesky factor of `cov`, row by row; what shocks add to each factor's
steps; and the weights of the terms of the cohorts' precision. The output is the point, the drifts
and a log weight. Up to a constant that is the log Jacobian plus the log densities of the steps and
of the cohort effects, short of the latter's normaliser.
"""

from typing import Any

import numpy as np
from numba import carray, njit

from bayeslong.core.types import Floats
from bayeslong.mortality.whitening import Tables

compiled = njit(cache=True, nogil=True, error_model="numpy")


def either(flat: Any, length: int, given: Any, count: int, found: Any, is_adjoint: bool) -> None:
    """Apply `forward` or `backward` behind pointers, as `compiled.mapped` asks."""
    tables, vector = _taken_apart(carray(flat, length)), carray(given, count)
    if is_adjoint:
        split = count - len(tables.centre) - len(tables.step_modes) - 1
        result = backward(tables, vector[:split], vector[split:])
    else:
        result = forward(tables, vector)
    for i, value in enumerate(result):
        found[i] = value


@compiled
def _taken_apart(flat: Floats) -> Tables:
    """Undo `Tables.flat`, without copying."""
    size, statics, factors, count, terms = [int(each) for each in flat[:5]]
    cohorts, at = size - statics - factors * count, np.full(1, 5)

    def taken(length: int) -> Floats:
        at[0] += length
        return flat[at[0] - length : at[0]]

    return Tables(
        taken(size),
        taken(size),
        taken(size),
        taken(size**2).reshape(size, size),
        taken(factors * count**2).reshape(factors, count, count),
        taken(cohorts**2).reshape(cohorts, cohorts),
        taken(statics**2).reshape(statics, statics),
        taken(factors * 2).reshape(factors, 2),
        taken(terms * cohorts**2).reshape(terms, cohorts, cohorts),
        taken(terms * cohorts).reshape(terms, cohorts),
        taken(terms * cohorts).reshape(terms, cohorts),
    )


@compiled
def forward(tables: Tables, inputs: Floats) -> Floats:
    """Return the point, the drifts and the log weight."""
    move, _, drifts, weight = _pass(tables, inputs)
    return np.concatenate((tables.centre + move, drifts, np.full(1, weight)))


@compiled
def backward(tables: Tables, inputs: Floats, by_output: Floats) -> Floats:
    """Turn a gradient by the outputs of `forward` into one by its inputs."""
    size, (factors, count, _) = len(tables.centre), tables.step_modes.shape
    first, last = len(tables.static_modes), len(tables.static_modes) + factors * count
    move, innovations, _, _ = _pass(tables, inputs)
    found, by_move, by_weight = np.zeros(len(inputs)), by_output[:size].copy(), by_output[-1]

    found[:first] = tables.static_modes @ by_move[:first]
    by_move -= found[:first] @ tables.coupling[:first]
    if last < size:
        _cohorts_backward(tables, inputs, move, last, by_weight, by_move, found)

    by_innovations = np.zeros((factors, count))
    for k in range(factors - 1, -1, -1):
        at, row = first + k * count, size + factors * (k + 1)
        modes, strength = tables.step_modes[k], tables.strength[at : at + count]
        sd, level, by_steps = inputs[row + k], modes.sum(axis=1), by_move[at : at + count].copy()
        _, evidence, damping, drift, precision = _factor(tables, inputs, move, innovations, k)
        root, left = np.sqrt(damping), evidence - strength * drift * level

        by_shocks = modes @ (by_innovations[k] + sd * by_steps - by_weight * innovations[k])
        found[at : at + count] = by_shocks * root
        by_damping = by_shocks * (sd * left + inputs[at : at + count] / (2 * root))
        by_damping += by_weight / (2 * damping)
        by_evidence = by_shocks * sd * damping
        by_drift = by_output[size + k] + by_steps.sum() - by_evidence @ (strength * level)
        found[size + k] = by_drift / np.sqrt(precision)
        if tables.drift_prior[k, 1]:
            mean = drift - inputs[size + k] / np.sqrt(precision)
            by_precision = -(by_drift * (drift + mean) + by_weight) / (2 * precision)
            by_damping += level * (
                by_precision * level * strength + by_drift / precision * evidence
            )
            by_evidence += by_drift / precision * level * damping

        found[row + k] = by_steps @ innovations[k] + by_shocks @ (damping * left)
        found[row + k] -= 2 * sd * (by_damping @ (strength * damping**2))
        by_move -= by_evidence @ tables.coupling[at : at + count]
        by_offset = by_steps - (strength * by_evidence) @ modes
        given = size + factors * (factors + 1) + k * count
        found[given : given + count] = by_offset
        for j in range(k):
            found[row + j] = by_offset @ innovations[j]
            by_innovations[j] += inputs[row + j] * by_offset
    return found


@compiled
def _pass(tables: Tables, inputs: Floats) -> tuple[Floats, Floats, Floats, float]:
    """Return the move from the centre, the steps' standard innovations, the drifts and weight."""
    size, (factors, count, _) = len(tables.centre), tables.step_modes.shape
    first, last = len(tables.static_modes), len(tables.static_modes) + factors * count
    move, innovations, drifts = np.zeros(size), np.zeros((factors, count)), np.zeros(factors)
    weight = 0.0
    for k in range(factors):
        at, sd, modes = (
            first + k * count,
            inputs[size + factors * (k + 1) + k],
            tables.step_modes[k],
        )
        offset, evidence, damping, drift, precision = _factor(tables, inputs, move, innovations, k)
        left = evidence - tables.strength[at : at + count] * drift * modes.sum(axis=1)
        shocks = sd * damping * left + np.sqrt(damping) * inputs[at : at + count]
        innovations[k], drifts[k] = shocks @ modes, drift
        move[at : at + count] = (
            offset + drift + sd * innovations[k] - tables.centre[at : at + count]
        )
        weight += (np.log(damping).sum() - np.log(precision) - shocks @ shocks) / 2
    if last < size:
        pull, precisions = _cohorts(tables, inputs, move, last)
        move[last:] = (
            pull / precisions + inputs[last:size] / np.sqrt(precisions)
        ) @ tables.cohort_modes
        weight -= np.log(precisions).sum() / 2
        for j in range(-len(tables.cohort_terms), 0):
            effects = tables.centre[last:] + move[last:]
            weight -= inputs[j] * (effects @ (tables.cohort_terms[j] @ effects)) / 2
    pull = tables.score[:first] - tables.coupling[:first] @ move
    move[:first] = (pull + inputs[:first]) @ tables.static_modes
    return move, innovations, drifts, weight


@compiled
def _factor(tables: Tables, inputs: Floats, move: Floats, innovations: Floats, k: int) -> Any:
    """Return what settles a factor's steps, given the earlier factors.

    That is the `offset` of their mean; the `evidence` on the modes of the steps less that offset;
    the `damping`, or share of each mode's prior variance that is left; and the drift, with its
    precision once the steps are integrated out.
    """
    size, (factors, count, _) = len(tables.centre), tables.step_modes.shape
    at, row = len(tables.static_modes) + k * count, size + factors * (k + 1)
    modes, strength = tables.step_modes[k], tables.strength[at : at + count]
    given = size + factors * (factors + 1) + k * count
    offset = inputs[given : given + count].copy()
    for j in range(k):
        offset += inputs[row + j] * innovations[j]
    evidence = tables.score[at : at + count] - tables.coupling[at : at + count] @ move
    evidence += strength * (modes @ (tables.centre[at : at + count] - offset))
    damping = 1 / (1 + strength * inputs[row + k] ** 2)
    prior_mean, prior_precision = tables.drift_prior[k]
    if not prior_precision:
        return offset, evidence, damping, inputs[size + k], 1.0
    level = modes.sum(axis=1)
    precision = (level * damping) @ (level * strength) + prior_precision
    mean = ((level * damping) @ evidence + prior_mean * prior_precision) / precision
    return offset, evidence, damping, mean + inputs[size + k] / np.sqrt(precision), precision


@compiled
def _cohorts(tables: Tables, inputs: Floats, move: Floats, at: int) -> tuple[Floats, Floats]:
    """Return the pull on the cohorts' modes, given the steps, and their precisions."""
    weights = inputs[-len(tables.cohort_terms) :]
    pull = tables.score[at:] - tables.coupling[at:] @ move - weights @ tables.cohort_pulls
    return pull, tables.strength[at:] + weights @ tables.cohort_diagonals


@compiled
def _cohorts_backward(
    tables: Tables,
    inputs: Floats,
    move: Floats,
    at: int,
    by_weight: float,
    by_move: Floats,
    found: Floats,
) -> None:
    """Fill the cohorts' part of the gradient that is `found`, and pass on that by the move."""
    size, effects = len(move), tables.centre[at:] + move[at:]
    pull, precisions = _cohorts(tables, inputs, move, at)
    by_effects = by_move[at:].copy()
    terms = len(tables.cohort_terms)
    for j in range(-terms, 0):
        product = by_weight * (tables.cohort_terms[j] @ effects)
        by_effects -= inputs[j] * product
        found[j] = -(effects @ product) / 2
    by_pull, root = tables.cohort_modes @ by_effects / precisions, np.sqrt(precisions)
    found[at:size] = by_pull * root
    by_precisions = -(by_pull * (pull + inputs[at:size] * root / 2) + by_weight / 2) / precisions
    found[-terms:] += tables.cohort_diagonals @ by_precisions - tables.cohort_pulls @ by_pull
    by_move -= by_pull @ tables.coupling[at:]
