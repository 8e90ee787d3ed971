"""PyTensor's elementwise operations in terms of the tape's, by the name of the scalar operation."""

from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from bayeslong.inference.tape.interpreter import Operation as Op
from bayeslong.inference.tape.recorder import Value

# `Recorder.apply`: it records an operation on some operands, and returns the result.
Apply = Callable[..., Value]

# Above this argument, log(1 + exp(x)) equals x in double precision.
_SOFTPLUS_IS_LINEAR = 40.0


def _single_instruction_rule(operation: Op) -> Callable[..., Value]:
    """Return the rule for an operation that is one instruction of the tape."""
    return lambda apply, *operands: apply(operation, *operands)


def _negative(apply: Apply, x: Value) -> Value:
    return apply(Op.SUBTRACT, 0.0, x)


def _absolute(apply: Apply, x: Value) -> Value:
    is_negative = apply(Op.LESS, x, 0.0)
    return apply(Op.WHERE, is_negative, _negative(apply, x), x)


def _less_or_equal(apply: Apply, x: Value, y: Value) -> Value:
    return apply(Op.ADD, apply(Op.LESS, x, y), apply(Op.EQUAL, x, y))


def _not_equal(apply: Apply, x: Value, y: Value) -> Value:
    return apply(Op.SUBTRACT, 1.0, apply(Op.EQUAL, x, y))


def _sigmoid(apply: Apply, x: Value) -> Value:
    odds_against = apply(Op.EXP, _negative(apply, x))
    return apply(Op.DIVIDE, 1.0, apply(Op.ADD, 1.0, odds_against))


def _softplus(apply: Apply, x: Value) -> Value:
    is_moderate = apply(Op.LESS, x, _SOFTPLUS_IS_LINEAR)
    return apply(Op.WHERE, is_moderate, apply(Op.LOG1P, apply(Op.EXP, x)), x)


# Each rule takes an `Apply` and the operands, and returns the result.
RULES: dict[str, Callable[..., Value]] = {
    "Exp": _single_instruction_rule(Op.EXP),
    "Expm1": _single_instruction_rule(Op.EXPM1),
    "Log": _single_instruction_rule(Op.LOG),
    "Log1p": _single_instruction_rule(Op.LOG1P),
    "Sqrt": _single_instruction_rule(Op.SQRT),
    "GammaLn": _single_instruction_rule(Op.LOG_GAMMA),
    "Sub": _single_instruction_rule(Op.SUBTRACT),
    "TrueDiv": _single_instruction_rule(Op.DIVIDE),
    "LT": _single_instruction_rule(Op.LESS),
    "EQ": _single_instruction_rule(Op.EQUAL),
    "Switch": _single_instruction_rule(Op.WHERE),
    "Add": lambda apply, *terms: reduce(partial(apply, Op.ADD), terms),
    "Mul": lambda apply, *factors: reduce(partial(apply, Op.MULTIPLY), factors),
    "GT": lambda apply, x, y: apply(Op.LESS, y, x),
    "GE": lambda apply, x, y: _less_or_equal(apply, y, x),
    "LE": _less_or_equal,
    "NEQ": _not_equal,
    "IsNan": lambda apply, x: _not_equal(apply, x, x),
    "IsInf": lambda apply, x: apply(Op.EQUAL, _absolute(apply, x), np.inf),
    "Neg": _negative,
    "Abs": _absolute,
    "Sign": lambda apply, x: apply(Op.SUBTRACT, apply(Op.LESS, 0.0, x), apply(Op.LESS, x, 0.0)),
    "Sqr": lambda apply, x: apply(Op.MULTIPLY, x, x),
    "Reciprocal": lambda apply, x: apply(Op.DIVIDE, 1.0, x),
    "Maximum": lambda apply, x, y: apply(Op.WHERE, apply(Op.LESS, x, y), y, x),
    "Minimum": lambda apply, x, y: apply(Op.WHERE, apply(Op.LESS, y, x), y, x),
    "Sigmoid": _sigmoid,
    "Softplus": _softplus,
    "Identity": lambda apply, x: x,
}
# On integers these operations are bitwise, which the tape cannot record.
BOOLEAN_RULES: dict[str, Callable[..., Value]] = {
    "AND": _single_instruction_rule(Op.MULTIPLY),
    "OR": lambda apply, x, y: apply(Op.WHERE, x, 1.0, y),
    "Invert": lambda apply, x: apply(Op.SUBTRACT, 1.0, x),
}
