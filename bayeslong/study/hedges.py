"""A study's `[books.NAME]` and `[hedges.NAME]`."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, Field

from bayeslong.analysis.hedging import FOR_PRICES_ALONE, SAMPLE_SIZES, Goal, HedgeJob
from bayeslong.core.errors import InputError, choose, error_context
from bayeslong.core.spec import Whole, as_list
from bayeslong.instruments.book import Book, read_book
from bayeslong.pricing.job import Job
from bayeslong.study.tables import Table, file_table, resolve


class _HedgeTable(Goal):
    book: str
    instruments: Annotated[tuple[str, ...], BeforeValidator(as_list), Field(min_length=1)]
    draws: Whole = SAMPLE_SIZES["draws"]
    paths: Whole = SAMPLE_SIZES["paths"]


def books_of(tables: Mapping[str, Table], folder: Path) -> dict[str, Book]:
    """Read each book's file, and any base table."""
    books = {}
    for name, table in tables.items():
        with error_context(f"[books.{name}]"):
            terms = _with_path(table, folder)
            if "base_table" in terms:
                with error_context("base_table"):
                    terms["base_table"] = _with_path(file_table(terms["base_table"]), folder)
            books[name] = read_book(terms.pop("file"), **terms)
    return books


def _with_path(table: Table, folder: Path) -> Table:
    if "file" not in table:
        raise InputError("'file' is required")
    return table | {"file": resolve(table["file"], folder)}


def hedges_of(tables: Mapping[str, Table], job: Job) -> dict[str, HedgeJob]:
    """Link each hedge to its book and its instruments. It shares the rest of the study's job."""
    hedges = {}
    for name, table in tables.items():
        with error_context(f"[hedges.{name}]"):
            terms = _HedgeTable(**table)
            book = terms.book, choose("book", terms.book, job.instruments)
            some = {key: choose("instrument", key, job.instruments) for key in terms.instruments}
            settings = job.settings.replace(
                draws=terms.draws, paths=terms.paths, **FOR_PRICES_ALONE
            )
            goal = Goal(**terms.model_dump(include=set(Goal.model_fields)))
            hedges[name] = HedgeJob(book, replace(job, instruments=some, settings=settings), goal)
    return hedges
