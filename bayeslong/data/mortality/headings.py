"""The header of a table of mortality: long, with a column for each sex, or a matrix."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from bayeslong.data.mortality.labels import SEXES, UNKNOWN, parse_ages, parse_year
from bayeslong.data.mortality.titles import SCALES
from bayeslong.data.tables.schema import Names, TableSchema, by_synonyms, looks_numeric

#: A column of figures that does not say what they are.
VALUE = "value"
#: The columns that place a row, and those that label it in any way.
AXES = "year", "cohort", "age"
LABELS = *AXES, "sex", "triangle"

_SYNONYMS = {
    "year": "years yr t calendaryear period time timeperiod yearlyjuly1stestimates",
    "cohort": "birthyear yearofbirth birthcohort",
    "age": "ages x agegroup agegroups ageband ageclass attainedage agelast agelastbirthday "
    "agenextbirthday agenearestbirthday singleyearages fiveyearagegroups",
    "sex": "gender",
    "triangle": "lexis lexistriangle",
    "deaths": "death d dx dxt deathcount deathcounts actual actualdeaths observeddeaths",
    "exposure": "exposures expo e ex ext etr exposuretorisk exposedtorisk personyears lifeyears "
    "risktime",
    "population": "pop pops populations",
    "m": "mx mxt deathrate deathrates",
    "q": "qx qxt deathprobability probabilitydeath probabilitydying",
    VALUE: "obsvalue count rate mortalityrate",
}
_BY_NAME = by_synonyms({name: words.split() for name, words in _SYNONYMS.items()})
_FILLER = re.compile(
    "sum|number|no|n|of|on|at|central|initial|mid|year|midyear|average|mean|resident|estimates?|size"
    "|1|1st|jan|january|july"
)
_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")
_WORD = re.compile(r"[^\W_]+")
_LONG = 10_000  # A long header fits better than any matrix's.


def is_across(name: str) -> bool:
    """Tell whether a column is one of a matrix's, which are named like "year 1961" or "age 65"."""
    return name.startswith(("year ", "age "))


def _column(header: str) -> str | None:
    """Name a column, as in "age", "deaths", or "deaths male" if it is for one sex."""
    text = header.lower()
    words, core = _WORD.findall(text), _WORD.findall(SCALES.sub("", _BRACKETS.sub("", text)))
    sex = next((word for word in words if word in SEXES and len(word) > 1), None)
    if not sex and len(core) > 1 and core[-1] in ("f", "m"):
        sex = core[-1]
    if {"code", "codes", "expected", "fitted"} & set(words) or not core:
        return None
    core = [word for word in core if word != sex]
    name = _BY_NAME("".join(core)) if core else VALUE
    if name is None:
        name = _BY_NAME("".join(word for word in core if not _FILLER.fullmatch(word)))
        name = None if name in LABELS else name
    return f"{name} {SEXES[sex]}" if sex and name and name not in LABELS else name


def _is(parse: Callable[[str], Any], cell: str) -> bool:
    with suppress(ValueError):
        return len(cell) < 40 and parse(cell) is not None
    return False


class _Mortality(TableSchema):
    """A long table or a matrix."""

    @property
    def wanted(self) -> str:
        return "the columns year and age, or the years or the ages of a matrix"

    def names(self, header: Sequence[str], given: Mapping[str, Sequence[str]]) -> Names:
        letters = {cell.lower() for cell in header}
        if {"f", "m"} <= letters:
            header = [SEXES.get(cell.lower(), cell) if len(cell) == 1 else cell for cell in header]
        if "lx" in letters or {"qx", "dx", "ex"} <= set(header):
            # A life table's dx are not observed deaths, and its ex is a life expectancy.
            header = ["" if cell.lower() in ("dx", "ex") else cell for cell in header]
        return super().names(header, given)

    def recognise(
        self, cells: list[str], given: Mapping[str, Sequence[str]]
    ) -> tuple[int, list[str], Names] | None:
        names = self.names(cells, given)
        named = set(names) - {None}
        has_keys = "age" in named and not named.isdisjoint(["year", "cohort"])
        if has_keys and (len(named) > 2 or not any(map(looks_numeric, cells))):
            return _LONG + len(named), cells, names
        return _matrix(cells, names, "year", "age") or _matrix(cells, names, "age", "year")

    def keys(self, names: Sequence[str]) -> list[str]:
        return [name for name in AXES if name in names]

    def is_key(self, cell: str) -> bool:
        return (
            (looks_numeric(cell) and len(cell) < 12)
            or _is(parse_ages, cell)
            or _is(parse_year, cell)
        )


def _matrix(
    cells: list[str], names: Names, across: str, down: str
) -> tuple[int, list[str], Names] | None:
    parse = parse_year if across == "year" else parse_ages
    heads = {i: cell for i, cell in enumerate(cells) if _is(parse, cell)}
    if len(heads) < 2 - (down in names) or parse(cells[first := min(heads)]) == UNKNOWN:
        return None
    if any(MORTALITY.is_key(cell) for cell in cells[:first]):
        return None
    if first == 0 and down not in names:
        # R leaves out the corner. A row of small counts must not pass for such ages.
        starts = [parse(cell)[0] for cell in heads.values()]
        if len(heads) < len(cells) or starts != sorted(set(starts)):
            return None
        return len(heads) - 1, ["", *cells], [down, *(f"{across} {cell}" for cell in cells)]
    if down not in names and 2 * len(set(heads.values())) <= len(heads):
        return None
    own: Names = [name if name in (down, "sex", "triangle") else None for name in names]
    if down not in own:
        own[max((i for i in range(first) if not own[i]), default=0)] = down
    for i in range(first, len(cells)):
        # A heading that is spoilt must be named in an error, and not be passed over.
        if not own[i] and (i in heads or looks_numeric(cells[i])):
            own[i] = f"{across} {cells[i]}"
    return len(set(heads.values())), cells, own


MORTALITY = _Mortality(_column, ["year", "age", "sex", "deaths", "exposure", "m", "q"])
