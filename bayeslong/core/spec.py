"""Frozen, validated values: the base of models, curves, instruments and principles."""

import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, ClassVar, Self, TypeVar

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic_core import ErrorDetails

from bayeslong.core.errors import InputError, check_names, unknown_name_message

OLDEST_AGE = 130
#: The largest yearly rate of mortality improvement that a user may state as a view.
LARGEST_IMPROVEMENT = 0.06
# Pydantic puts the name of a union's branch among the keys that lead to an error.
_UNION_BRANCH = re.compile(r"\[|^(constrained-)?(str|int|float|bool)$")


def _reject_boolean(value: Any) -> Any:
    """Refuse true and false, which pydantic would take for 1 and 0."""
    if isinstance(value, bool):
        raise ValueError(f"should be a number, not {str(value).lower()}")
    return value


def _require_pair(value: Any) -> Any:
    """Refuse anything but a flat sequence of two values."""
    if np.ndim(np.asarray(value, dtype=object)) != 1 or len(value) != 2:
        raise ValueError(f"should be a pair [first, last], not {value!r}")
    return value


def _require_ascending(pair: tuple[int, int]) -> tuple[int, int]:
    """Refuse a pair whose first value is above its last."""
    if pair[0] > pair[1]:
        raise ValueError(f"should be [first, last], but {pair[0]} is above {pair[1]}")
    return pair


def read_percentage(value: Any) -> Any:
    """Turn text such as "1.5%" into a fraction, and return any other value as it is."""
    if isinstance(value, str) and re.fullmatch(r"\s*[-+]?\d*\.?\d+\s*%\s*", value):
        return float(f"{value.replace('%', '').strip()}e-2")
    return value


def _require_small_rate(rate: float) -> float:
    """Refuse a yearly rate of improvement so large that it must have been meant as a percentage."""
    if abs(rate) > LARGEST_IMPROVEMENT:
        raise ValueError(
            f"should be at most {LARGEST_IMPROVEMENT:.0%} a year, written like 0.015 or "
            f'"1.5%", but is {100 * rate:g}%'
        )
    return rate


def as_list(value: Any) -> Any:
    """Wrap a single value or a string in a list, and return any other iterable as it is."""
    return value if isinstance(value, Iterable) and not isinstance(value, str) else [value]


# The types of a `Spec`'s fields. `Whole` and `Number` are an int and a float that refuse a boolean.
Whole = Annotated[int, BeforeValidator(_reject_boolean)]
Number = Annotated[float, BeforeValidator(_reject_boolean)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Age = Annotated[Whole, Field(ge=0, le=OLDEST_AGE)]
Seed = Annotated[Whole, Field(ge=0, lt=2**63)]
# The first and the last of a range of ages or years, both included.
Span = Annotated[
    tuple[Whole, Whole], BeforeValidator(_require_pair), AfterValidator(_require_ascending)
]
# A yearly rate of mortality improvement, as 0.015 or "1.5%".
YearlyRate = Annotated[
    Number, BeforeValidator(read_percentage), AfterValidator(_require_small_rate)
]
# One or more numbers. A single one need not be in a list.
Vector = Annotated[tuple[Number, ...], BeforeValidator(as_list), Field(min_length=1)]


class Spec(BaseModel):
    """A frozen pydantic model whose fields, or *terms*, are checked when it is made.

    A bad term raises an `InputError` that names it in plain words.

    Attributes
    ----------
    kind : str
        The class's name in study files and outputs. Unless a subclass sets it, it is the class
        name in snake case.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    kind: ClassVar[str]

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "kind" not in cls.__dict__:
            words = re.findall(r"[A-Z]+(?![a-z])\d*|[A-Z]?[a-z\d]+", cls.__name__)
            cls.kind = "_".join(words).lower()

    def __init__(self, /, **terms: Any) -> None:
        check_names(terms, type(self).model_fields)
        try:
            super().__init__(**terms)
        except ValidationError as error:
            raise InputError(_error_message(_most_relevant_error(error.errors()))) from None

    def __repr_args__(self) -> Iterable[tuple[str | None, Any]]:
        return [pair for pair in super().__repr_args__() if pair[0] in self.model_fields_set]

    def __str__(self) -> str:
        return repr(self)

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some terms changed, checked like a new value.

        Parameters
        ----------
        **changes
            The new value of each term that is to change.

        Returns
        -------
        Spec
            A value of the same class. The original is unchanged.

        Examples
        --------
        >>> import bayeslong as bl
        >>> bl.SForward(age=65, maturity=10).replace(age=70).age
        70
        """
        given = {name: getattr(self, name) for name in self.model_fields_set}
        return type(self)(**{**given, **changes})

    def to_table(self) -> dict[str, Any]:
        """Return the kind and the terms as plain data, as a study file holds them."""
        return {"kind": self.kind, **self.model_dump(mode="json", exclude_none=True)}


S = TypeVar("S", bound=Spec)


class UnknownKindError(InputError):
    """A table's `kind` names none of the classes that it may."""


def from_table(table: Mapping[str, Any], classes: Iterable[type[S]]) -> S:
    """Make an instance of the class, among `classes`, that a table's key `kind` names.

    The table's other keys are the instance's terms.
    """
    kinds = {cls.kind: cls for cls in classes}
    terms = dict(table)
    if "kind" not in terms:
        raise InputError(f"'kind' is required; choose from: {', '.join(kinds)}")
    kind = terms.pop("kind")
    if not isinstance(kind, str) or kind not in kinds:
        raise UnknownKindError(unknown_name_message("kind", kind, kinds))
    return kinds[kind](**terms)


def pop_spec(cls: type[S], terms: dict[str, Any]) -> S:
    """Pop the keys that are fields of `cls` from `terms`, and make an instance from them."""
    return cls(**{name: terms.pop(name) for name in cls.model_fields if name in terms})


def _most_relevant_error(errors: list[ErrorDetails]) -> ErrorDetails:
    """Choose which of pydantic's errors to report, among those about the first invalid term.

    A term of a union type has an error for each branch. The branch that the value's own type
    matches is preferred, since the others say only that the type is wrong.
    """
    first_term = errors[0]["loc"][:1]
    of_term = [error for error in errors if error["loc"][:1] == first_term]
    return next((error for error in of_term if not error["type"].endswith("_type")), of_term[0])


def _error_message(error: ErrorDetails) -> str:
    """Reword a pydantic error to name the term, and to call types "list" and "table" as in TOML."""
    keys = [key for key in error["loc"] if isinstance(key, str) and not _UNION_BRANCH.search(key)]
    term = ".".join(keys)
    if error["type"] == "missing":
        return f"{term!r} is required"
    if error["type"] == "value_error":
        reason = str(error["ctx"]["error"])
    else:
        rule = re.sub(r"^(Input|Value|Tuple|Dictionary) | after validation.*", "", error["msg"])
        rule = rule.replace("valid tuple", "list").replace("valid dictionary", "table")
        rule = rule.partition(", unable")[0].partition(", got")[0]
        reason = f"{rule}, not {error['input']!r}"
    if not term:
        return reason
    return f"{term!r} {reason}" if reason.startswith("should") else f"{term}: {reason}"
