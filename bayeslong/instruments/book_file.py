"""The reader of a book of lives from a table."""

from collections.abc import Mapping, Sequence
from typing import Any

from bayeslong.core.errors import check_names, error_context
from bayeslong.data.base_table import read_base_table
from bayeslong.data.members import read_policies
from bayeslong.data.tables.options import TableOptions
from bayeslong.data.tables.sources import TableSource
from bayeslong.instruments.book import Book
from bayeslong.instruments.terms import without_none


def read_book(
    source: TableSource,
    *,
    base_table: TableSource | Mapping[str, Any] | None = None,
    sex: str | None = None,
    product: str | None = None,
    status: str | None = None,
    term: int | None = None,
    deferral: int | None = None,
    retirement_age: int | None = None,
    escalation: float | None = None,
    frequency: int | None = None,
    due: bool | None = None,
    benefit: str | None = None,
    maturity: int | Sequence[int] | None = None,
    notional: float | None = None,
    population: str | Mapping[str, str] | None = None,
    scaling: float | Mapping[str, float] | None = None,
    sampling_risk: bool | None = None,
    until_age: int | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    where: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    **unknown: Any,
) -> Book:
    """Read a book from a table with a row for each life, or for each group of like lives.

    The options from `sex` to `benefit` can also be columns of the table. As options they apply to
    every row that leaves them out. An option that is None takes the default that is stated here.

    Parameters
    ----------
    source : path or DataFrame
        A table with the columns `age`, in whole years at valuation, and `amount`, which is each
        life's pension a year or sum paid on death. A column `lives` (default 1) says how many lives
        a row stands for.
    base_table : path, DataFrame or dict, optional
        The book's own death rates in the valuation year, with the columns `age`, `q` or `m`, and
        optionally `sex`. To give it options, write `{"file": "tables.xlsx", "sheet": "S3"}`.
    sex : {"female", "male"}, optional
        The sex of the lives.
    product : {"annuity", "term_insurance"}, default "annuity"
        Term insurance pays at the end of the year of death.
    status : {"pensioner", "deferred", "active"}, optional
        A pensioner is paid now, whatever the retirement age. Rows whose status is "dead",
        "transferred" or "exited" are left out.
    term : int, optional
        The years of payments or cover that are left, after any deferral. Term insurance needs it,
        and a pension is by default for life.
    deferral, retirement_age : int, optional
        The years until payments or cover start, or else the age at which a pension starts. By
        default they start now.
    escalation : float, default 0
        The amount in year t is `amount` (1 + `escalation`)^(t - 1), in deferral too.
    frequency : {1, 2, 4, 12}, default 1
        The number of a pension's instalments in a year.
    due : bool, default False
        Whether the instalments are paid in advance.
    benefit : {"level", "decreasing"}, default "level"
        A decreasing sum insured is (`term` + 1 - t) / `term` of the amount in year t of cover.
    maturity : int or list of int, optional
        The number of years to value. Payments for later years are left out. A year that is paid for
        in advance counts as it would in arrears. By default every year counts.
    notional : float, default 1
        A multiple of all the amounts.
    population : str or dict, optional
        The population whose mortality the lives follow, or one for each sex. By default each sex
        follows the population that is named after it, or the only one.
    scaling : float or dict, default 1
        The ratio of actual to expected death rates, or one for each sex.
    sampling_risk : bool, default True
        Whether it is random who dies. If not, the book is valued as if it had infinitely many
        lives.
    until_age : int, optional
        Payments for the years at this age and above are left out. By default it is the pricing's
        `max_age`.
    sheet : str, optional
        The sheet of a workbook, or the file in a zip archive, if several would do.
    columns : dict, optional
        The header of each column that goes by an unusual one, as in `{"age": "Alter"}`.
    where : dict, optional
        Keeps only the rows with some cell under a header, as in `{"Country": "Spain"}`.
    encoding, decimal : str, optional
        The file's encoding, such as "cp1250", and its decimal mark. By default both are detected.
    **unknown
        Any other keyword is refused, with the nearest known one as a suggestion.

    Returns
    -------
    Book
        An instrument, in which the rows with like terms are summed.

    Raises
    ------
    InputError
        If an option is unknown or invalid, or any line under the header is not a good row. The
        message names the line.

    Examples
    --------
    >>> import pandas as pd
    >>> rows = pd.DataFrame({"age": [60, 70], "lives": [200, 100], "amount": 5000})
    >>> read_book(rows, retirement_age=65, frequency=12)
    Book(policies=300 lives aged 60-70 in 2 rows, with amounts of 1,500,000 in all)
    """
    row_defaults = {
        "sex": sex,
        "product": product,
        "status": status,
        "term": term,
        "deferral": deferral,
        "retirement_age": retirement_age,
        "escalation": escalation,
        "frequency": frequency,
        "due": due,
        "benefit": benefit,
    }
    book_terms = {
        "maturity": maturity,
        "notional": notional,
        "population": population,
        "scaling": scaling,
        "base_table": base_table,
        "sampling_risk": sampling_risk,
        "until_age": until_age,
    }
    table_options = {
        "sheet": sheet,
        "columns": columns,
        "where": where,
        "encoding": encoding,
        "decimal": decimal,
    }
    check_names(unknown, [*row_defaults, *book_terms, *table_options])
    reading = TableOptions(**without_none(table_options))
    policies = read_policies(source, without_none(row_defaults), reading)
    given_terms = without_none(book_terms)
    if base_table is not None:
        given_terms["base_table"] = _read_base_rates(base_table)
    return Book(policies=policies, **given_terms)


def _read_base_rates(base_table: TableSource | Mapping[str, Any]) -> dict[str, dict[int, float]]:
    """Read central death rates by sex and age, from a table or a dict of a "file" and options."""
    options: dict[str, Any]
    options = {**base_table} if isinstance(base_table, Mapping) else {"file": base_table}
    with error_context("base_table"):
        return read_base_table(options.pop("file", None), TableOptions(**options))
