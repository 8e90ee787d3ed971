"""Ways in which people save a table. They share no code with the readers."""

import csv
import gzip
import io
import zipfile
from dataclasses import dataclass

import openpyxl


@dataclass(frozen=True)
class Style:
    delimiter: str = ","
    encoding: str = "utf-8"
    decimal: str = "."
    thousands: str = ""
    newline: str = "\n"
    missing: str = ""
    case: str = "lower"
    title: bool = False
    footer: bool = False
    gaps: bool = False
    backwards: bool = False
    container: str = "text"

    def write(self, rows, path):
        """Save a header and rows, in which floats are figures and None is missing."""
        header, *body = map(list, rows)
        body = body[::-1] if self.backwards else body
        lines = [["Données du régime"], ["Extracted on 3 March 2021"], []] * self.title
        lines.append([getattr(x, self.case)() if isinstance(x, str) else x for x in header])
        for i, row in enumerate(body):
            lines += [row, *[[]] * (self.gaps and i % 7 == 3)]
        lines += [[], ["Source: the scheme actuary"]] * self.footer
        getattr(self, f"_{self.container}")(lines, path)
        return path

    def _cell(self, value):
        if value is None:
            return self.missing
        if not isinstance(value, float):
            return str(value)
        text = f"{value:,}" if self.thousands else repr(value)
        return text.translate({ord(","): self.thousands, ord("."): self.decimal})

    def _bytes(self, lines):
        cells, text = [list(map(self._cell, line)) for line in lines], io.StringIO()
        if self.delimiter == " ":
            text.writelines(" ".join(f"{x:>14}" for x in line) + self.newline for line in cells)
        else:
            csv.writer(text, delimiter=self.delimiter, lineterminator=self.newline).writerows(cells)
        return text.getvalue().encode(self.encoding)

    def _text(self, lines, path):
        path.write_bytes(self._bytes(lines))

    def _gzip(self, lines, path):
        path.write_bytes(gzip.compress(self._bytes(lines), mtime=0))

    def _zip(self, lines, path):
        archive(path, {"export/table.csv": self._bytes(lines), "__MACOSX/._table.csv": b"\0"})

    def _xlsx(self, lines, path):
        workbook(path, {"About": [["Made for a test"]], "Data": lines})


STYLES = {
    "plain": Style(),
    "marked": Style(encoding="utf-8-sig", newline="\r\n", case="upper"),
    "unicode_text": Style("\t", "utf-16", newline="\r\n", case="title", title=True),
    "german": Style(";", "cp1252", ",", ".", title=True, footer=True),
    "french": Style(";", "utf-8", ",", "\u202f", missing=":", gaps=True),
    "swiss": Style(";", thousands="'", backwards=True),
    "quoted_thousands": Style(thousands=",", footer=True, missing="NA"),
    "quoted_decimal_commas": Style(decimal=","),
    "spaces": Style(" ", missing=".", title=True, backwards=True),
    "old_mac": Style("|", newline="\r"),
    "workbook": Style(container="xlsx", title=True, footer=True, gaps=True),
    "gzip": Style(container="gzip"),
    "zip": Style(container="zip"),
}


def workbook(path, sheets):
    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def archive(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
        for name, content in members.items():
            file.writestr(name, content)
    return path


def long(figures, header=("year", "age", "deaths", "exposure")):
    """List a row for each cell of some (age, year) DataArrays."""
    ages, years = (figures[0][name].values.tolist() for name in ("age", "year"))
    grids = [_cells(each) for each in figures]
    rows = (
        [year, age, *(grid[i][j] for grid in grids)]
        for j, year in enumerate(years)
        for i, age in enumerate(ages)
    )
    return [header, *rows]


def matrix(figures, corner=""):
    down, across = (figures[name].values.tolist() for name in figures.dims)
    return [[corner, *across], *([a, *row] for a, row in zip(down, _cells(figures), strict=True))]


def _cells(figures):
    return [[x if x == x else None for x in row] for row in figures.values.astype(float).tolist()]
