"""Frozen, validated values: the base of models, curves, instruments and principles."""

import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, ClassVar, Self, TypeVar

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic_core import ErrorDetails

from bayeslong.core.errors import InputError, check_names, choose

OLDEST_AGE = 130
# Pydantic puts the name of a union's branch among the keys that lead to an error.
_TYPE = re.compile(r"\[|^(constrained-)?(str|int|float|bool)$")


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"should be a number, not {str(value).lower()}")
    return value


def _pair(value: Any) -> Any:
    if np.ndim(np.asarray(value, dtype=object)) != 1 or len(value) != 2:
        raise ValueError(f"should be a pair [first, last], not {value!r}")
    return value


def _ascending(pair: tuple[int, int]) -> tuple[int, int]:
    if pair[0] > pair[1]:
        raise ValueError(f"should be [first, last], but {pair[0]} is above {pair[1]}")
    return pair


def as_list(value: Any) -> Any:
    """Let a single value stand for a list of one."""
    return value if isinstance(value, Iterable) and not isinstance(value, str) else [value]


Whole = Annotated[int, BeforeValidator(_not_boolean)]
Number = Annotated[float, BeforeValidator(_not_boolean)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Age = Annotated[Whole, Field(ge=0, le=OLDEST_AGE)]
Seed = Annotated[Whole, Field(ge=0, lt=2**63)]
Span = Annotated[tuple[Whole, Whole], BeforeValidator(_pair), AfterValidator(_ascending)]
Vector = Annotated[tuple[Number, ...], BeforeValidator(as_list), Field(min_length=1)]


class Spec(BaseModel):
    """A frozen value whose terms are checked when it is made.

    A subclass's `kind`, its name in study files and outputs, is its class name in snake case.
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
            raise InputError(_explain(_most_telling(error.errors()))) from None

    def __repr_args__(self) -> Iterable[tuple[str | None, Any]]:
        return [pair for pair in super().__repr_args__() if pair[0] in self.model_fields_set]

    def __str__(self) -> str:
        return repr(self)

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some terms changed, checked like a new value."""
        given = {name: getattr(self, name) for name in self.model_fields_set}
        return type(self)(**{**given, **changes})

    def to_table(self) -> dict[str, Any]:
        """Return the kind and the terms as plain data, as a study file holds them."""
        return {"kind": self.kind, **self.model_dump(mode="json", exclude_none=True)}


S = TypeVar("S", bound=Spec)


def from_table(table: Mapping[str, Any], classes: Iterable[type[S]]) -> S:
    """Make the value that a table's `kind` names from the table's other keys."""
    kinds = {cls.kind: cls for cls in classes}
    terms = dict(table)
    if "kind" not in terms:
        raise InputError(f"'kind' is required; choose from: {', '.join(kinds)}")
    return choose("kind", terms.pop("kind"), kinds)(**terms)


def taken(cls: type[S], terms: dict[str, Any]) -> S:
    """Remove a class's own keys from some `terms`, and make a value of them."""
    return cls(**{name: terms.pop(name) for name in cls.model_fields if name in terms})


def _most_telling(errors: list[ErrorDetails]) -> ErrorDetails:
    """Of the first term's errors, one for each type it may have, prefer that of the type it has."""
    own = [error for error in errors if error["loc"][:1] == errors[0]["loc"][:1]]
    return next((error for error in own if not error["type"].endswith("_type")), own[0])


def _explain(error: ErrorDetails) -> str:
    place = ".".join(x for x in error["loc"] if isinstance(x, str) and not _TYPE.search(x))
    if error["type"] == "missing":
        return f"{place!r} is required"
    if error["type"] == "value_error":
        reason = str(error["ctx"]["error"])
    else:
        rule = re.sub(r"^(Input|Value|Tuple|Dictionary) | after validation.*", "", error["msg"])
        rule = rule.replace("valid tuple", "list").replace("valid dictionary", "table")
        reason = f"{rule.partition(', unable')[0].partition(', got')[0]}, not {error['input']!r}"
    if not place:
        return reason
    return f"{place!r} {reason}" if reason.startswith("should") else f"{place}: {reason}"
