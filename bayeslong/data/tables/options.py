"""The options that settle how any table is read."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field

from bayeslong.core.spec import Spec, as_list


def _integer_as_text(value: Any) -> Any:
    """Convert an integer to text, so that 2020 can name a sheet, a column or a cell."""
    return str(value) if isinstance(value, int) else value


Text = Annotated[str, BeforeValidator(_integer_as_text)]
Texts = Annotated[tuple[Text, ...], BeforeValidator(as_list), Field(min_length=1)]


class TableOptions(Spec):
    """The user's choices on how to read a table, for what the file itself leaves open.

    Parameters
    ----------
    sheet
        The sheet of a workbook, or the file in a zip archive, if several would do.
    columns
        The heading of each column that goes by an unusual one, as in `{"age": "Alter"}`.
    where
        Keeps only the rows with a given cell under a heading, as in `{"Country": "Spain"}`.
    encoding
        The encoding of a text file, such as "cp1250". By default it is detected.
    decimal
        The decimal mark. By default it is inferred from the cells.
    """

    sheet: Text | None = None
    columns: dict[Text, Texts] = Field(default_factory=dict)
    where: dict[Text, Text] = Field(default_factory=dict)
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None

    @classmethod
    def split_from(cls, keywords: Mapping[str, Any]) -> tuple[Self, dict[str, Any]]:
        """Split keyword arguments into the table options among them, and the remaining ones."""
        options = {key: value for key, value in keywords.items() if key in cls.model_fields}
        remaining = {key: value for key, value in keywords.items() if key not in options}
        return cls(**options), remaining
