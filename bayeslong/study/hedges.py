"""A study's `[books.NAME]` and `[hedges.NAME]`."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, Field

from bayeslong.analysis.hedging import (
    DEFAULT_HEDGE_SIZES,
    PRICE_ONLY_SETTINGS,
    HedgeCriterion,
    HedgeJob,
)
from bayeslong.core.errors import InputError, error_context, look_up
from bayeslong.core.spec import Whole, as_list
from bayeslong.instruments.book import Book
from bayeslong.instruments.book_file import read_book
from bayeslong.pricing.job import PricingJob
from bayeslong.study.tables import TomlTable, as_file_table, resolve_path


class _HedgeTable(HedgeCriterion):
    """The keys of a `[hedges.NAME]`: a criterion, a book and instruments by name, draws, paths."""

    book: str
    instruments: Annotated[tuple[str, ...], BeforeValidator(as_list), Field(min_length=1)]
    draws: Whole = DEFAULT_HEDGE_SIZES["draws"]
    paths: Whole = DEFAULT_HEDGE_SIZES["paths"]


def read_books(tables: Mapping[str, TomlTable], folder: Path) -> dict[str, Book]:
    """Read the members' file and any base table of each `[books.NAME]`, relative to a `folder`."""
    books = {}
    for name, table in tables.items():
        with error_context(f"[books.{name}]"):
            terms = _with_resolved_file(table, folder)
            if "base_table" in terms:
                with error_context("base_table"):
                    terms["base_table"] = _with_resolved_file(
                        as_file_table(terms["base_table"]), folder
                    )
            books[name] = read_book(terms.pop("file"), **terms)
    return books


def _with_resolved_file(table: TomlTable, folder: Path) -> TomlTable:
    """Return a copy of a table in which the required key `file` is a path found from `folder`."""
    if "file" not in table:
        raise InputError("'file' is required")
    return table | {"file": resolve_path(table["file"], folder)}


def read_hedges(tables: Mapping[str, TomlTable], job: PricingJob) -> dict[str, HedgeJob]:
    """Make a job of each `[hedges.NAME]`, with the principles, quotes and curve of the `job`."""
    hedges = {}
    for name, table in tables.items():
        with error_context(f"[hedges.{name}]"):
            terms = _HedgeTable(**table)
            book = terms.book, look_up("book", terms.book, job.instruments)
            instruments = {
                key: look_up("instrument", key, job.instruments) for key in terms.instruments
            }
            settings = job.settings.replace(
                draws=terms.draws, paths=terms.paths, **PRICE_ONLY_SETTINGS
            )
            goal = HedgeCriterion(**terms.model_dump(include=set(HedgeCriterion.model_fields)))
            pricing = replace(job, instruments=instruments, settings=settings)
            hedges[name] = HedgeJob(book, pricing, goal)
    return hedges
