"""The `status` column of a book: who is paid now, who waits, and who is owed nothing."""

import re
from dataclasses import replace
from itertools import compress

import pandas as pd

from bayeslong.core.errors import InputError, warn
from bayeslong.data.tables.numbers import is_missing
from bayeslong.data.tables.table import Table

PENSIONER, DEFERRED, ACTIVE = "pensioner", "deferred", "active"
DEAD, TRANSFERRED, EXITED = "dead", "transferred", "exited"
#: The statuses of those who are owed nothing.
FORMER_STATUSES = DEAD, TRANSFERRED, EXITED

_SYNONYMS = {
    PENSIONER: (
        *("retired", "retiree", "in payment", "pension in payment", "current pensioner"),
        *("annuitant", "dependant", "dependent", "beneficiary", "spouse", "widow", "widower"),
    ),
    DEFERRED: (
        *("deferred member", "deferred pensioner", "in deferment", "preserved"),
        *("deferred vested", "terminated vested"),
    ),
    ACTIVE: ("active member", "in service", "in force"),
    DEAD: ("deceased", "died", "death"),
    TRANSFERRED: ("transfer", "transfer out", "transferred out"),
    EXITED: ("commuted", "refunded", "lapsed", "surrendered", "no liability"),
}
_STATUS_BY_WORD = {word: status for status, words in _SYNONYMS.items() for word in (status, *words)}
_CHOICES = ", ".join(_SYNONYMS)


def parse_status(cell: str) -> str | None:
    """Return the status that a cell names, or None if it is empty, or raise `ValueError`.

    Examples
    --------
    >>> parse_status("Transferred-out")
    'transferred'
    """
    status = _STATUS_BY_WORD.get(_lower_case_words(cell))
    if status is None and not is_missing(cell):
        raise ValueError(f"should be one of: {_CHOICES}")
    return status


def drop_former_members(table: Table) -> Table:
    """Return a book's table without the rows of those who have died or left, and warn of them.

    A status column that names no status of membership at all, such as a marital one, is not read.
    """
    if "status" not in table:
        return table
    if not any(_lower_case_words(cell) in _STATUS_BY_WORD for cell in table.columns["status"]):
        return _without_status(table)
    statuses = pd.Series(table.parse("status", parse_status))
    has_left = statuses.isin(FORMER_STATUSES)
    if has_left.all():
        raise InputError("by its status, everyone in the book has died or left")
    if has_left.any():
        counts = statuses[has_left].value_counts()
        summary = ", ".join(f"{count:,} {status}" for status, count in counts.items())
        warn(
            f"These rows of the book are owed nothing by their status, and are left out: {summary}."
        )
    is_member = (~has_left).tolist()
    columns = {name: list(compress(cells, is_member)) for name, cells in table.columns.items()}
    places = list(compress(table.places, is_member))
    # The rows that are left out may be the ones that show which decimal mark the file has.
    return replace(table, columns=columns, places=places, decimal=table.decimal_mark)


def check_start_of_pensions(pensions: pd.DataFrame) -> None:
    """Refuse a pension whose start is contradictory or cannot be determined from its row.

    Warn of deferred or active members who will be valued as paid from now: those past their
    retirement age, and active members with no start in a book with no pensioner or deferred member.

    Parameters
    ----------
    pensions
        The `status`, `age`, `deferral`, `retirement_age` and `place` of each row of pensions.
    """
    status, places = pensions["status"], pensions["place"]
    postponed = (status == PENSIONER) & (pensions["deferral"] > 0)
    if postponed.any():
        raise InputError(
            f"{places[postponed].iloc[0]}: a pensioner is paid now, but the row has a 'deferral'"
        )
    is_undecided = status.isna() & (pensions["age"] < pensions["retirement_age"])
    if status.notna().any() and is_undecided.any():
        raise InputError(
            f"{places[is_undecided].iloc[0]}: the status is missing, and decides whether this "
            "member, who is below the retirement age, is paid now"
        )
    is_waiting = status.isin([DEFERRED, ACTIVE])
    has_no_start = is_waiting & pensions[["deferral", "retirement_age"]].isna().all(axis=1)
    if has_no_start.any():
        place = places[has_no_start].iloc[0]
        # In a book of annuities that tells no other status apart, "active" means "in force".
        if status.isin([PENSIONER, DEFERRED]).any():
            raise InputError(
                f"{place}: a deferred or active member needs a 'retirement_age' or a 'deferral', "
                "in the row or for the whole book"
            )
        warn(
            f"Active members with no 'retirement_age' or 'deferral' are valued as paid from now "
            f"({_describe_places(places[has_no_start])})."
        )
    is_overdue = is_waiting & (pensions["age"] > pensions["retirement_age"])
    if is_overdue.any():
        overdue = _describe_places(places[is_overdue])
        warn(
            "Deferred or active members who are past their retirement age are valued as paid from "
            f"now, with no arrears or increase for late retirement ({overdue})."
        )


def _lower_case_words(cell: str) -> str:
    """Return a cell's words in lower case, with single spaces in place of any punctuation."""
    return " ".join(re.findall(r"[^\W_]+", cell.lower()))


def _without_status(table: Table) -> Table:
    """Drop a status column whose words are not understood, with a warning unless it is empty."""
    columns = {name: cells for name, cells in table.columns.items() if name != "status"}
    if example := next(filter(None, table.columns["status"]), None):
        warn(
            f"The book's column {table.headers['status']!r} was not read. So every row is "
            "valued, even those of the dead, and everyone below the retirement age waits for it. "
            f"The column holds words such as {example[:40]!r}, and a status is one of: {_CHOICES}."
        )
    return replace(table, columns=columns)


def _describe_places(places: pd.Series) -> str:
    """Say where some rows are, as in "line 4 and 2 more"."""
    if len(places) == 1:
        return places.iloc[0]
    return f"{places.iloc[0]} and {len(places) - 1:,} more"
