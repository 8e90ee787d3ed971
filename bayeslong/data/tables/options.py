"""The options that settle how any table is read."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field

from bayeslong.core.spec import Spec, as_list


def _text(value: Any) -> Any:
    """Let 2020 stand for "2020", as the name of a sheet or a column, or as a cell."""
    return str(value) if isinstance(value, int) else value


Text = Annotated[str, BeforeValidator(_text)]
Texts = Annotated[tuple[Text, ...], BeforeValidator(as_list), Field(min_length=1)]


class Reading(Spec):
    """What a file leaves open.

    Parameters
    ----------
    sheet
        The sheet of a workbook, or the file in a zip archive, if several would do.
    columns
        The header of each column that goes by an unusual one, as in `{"age": "Alter"}`.
    where
        Keeps only the rows with some cell under a header, as in `{"Country": "Spain"}`.
    encoding
        Such as "cp1250".
    decimal
        The decimal mark.
    """

    sheet: Text | None = None
    columns: dict[Text, Texts] = Field(default_factory=dict)
    where: dict[Text, Text] = Field(default_factory=dict)
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None

    @classmethod
    def taken_from(cls, terms: Mapping[str, Any]) -> tuple[Self, dict[str, Any]]:
        """Return the options among some terms, and the other terms."""
        others = {key: value for key, value in terms.items() if key not in cls.model_fields}
        return cls(**{key: terms[key] for key in terms.keys() - others.keys()}), others
