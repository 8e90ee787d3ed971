"""The header of a table of mortality: long, with a column for each sex, or a matrix.

A column of labels is named "year", "cohort", "age", "sex" or "triangle". A column of figures is
named by its quantity and perhaps a sex, as in "deaths" or "deaths male". A column of a matrix is
named by its axis and its heading, as in "year 1961" or "age 65".
"""

import re
from collections.abc import Callable, Sequence

from bayeslong.data.mortality.labels import SEXES, UNKNOWN_AGE, parse_age_group, parse_year
from bayeslong.data.mortality.titles import SCALE_PHRASE
from bayeslong.data.tables.schema import (
    ColumnNames,
    HeaderMatch,
    TableSchema,
    UserHeadings,
    looks_numeric,
    namer_from_synonyms,
)

#: The name of a column of figures whose heading does not say what they are.
VALUE_COLUMN = "value"
#: The columns that place a row in age and time.
AXIS_COLUMNS = "year", "cohort", "age"
#: The columns that label a row in any way, and hold no figures.
LABEL_COLUMNS = *AXIS_COLUMNS, "sex", "triangle"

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
    VALUE_COLUMN: "obsvalue count rate mortalityrate",
}
_name_by_synonym = namer_from_synonyms({name: words.split() for name, words in _SYNONYMS.items()})
_FILLER_WORD = re.compile(
    "sum|number|no|n|of|on|at|central|initial|mid|year|midyear|average|mean|resident|estimates?|size"
    "|1|1st|jan|january|july"
)
# A column whose heading has one of these words holds neither labels nor observations.
_EXCLUDING_WORDS = {"code", "codes", "expected", "fitted"}
_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")
_WORD = re.compile(r"[^\W_]+")
_LONG_LAYOUT_BONUS = 10_000  # A long table's header outscores any matrix's.
# Cells of so many characters are prose, even if they start like a number or could be a label.
_NUMBER_LENGTH_LIMIT = 12
_LABEL_LENGTH_LIMIT = 40


def is_matrix_column(name: str) -> bool:
    """Tell whether a column is one of a matrix's, which are named like "year 1961" or "age 65"."""
    return name.startswith(("year ", "age "))


def _canonical_column_name(heading: str) -> str | None:
    """Return a heading's standard name, such as "age" or "deaths male", or None if unknown."""
    text = heading.lower()
    all_words = _WORD.findall(text)
    main_words = _WORD.findall(SCALE_PHRASE.sub("", _BRACKETS.sub("", text)))
    if not main_words or not _EXCLUDING_WORDS.isdisjoint(all_words):
        return None
    sex_word = next((word for word in all_words if word in SEXES and len(word) > 1), None)
    # A lone "m" is the death rate, so a letter stands for a sex only after another word.
    if sex_word is None and len(main_words) > 1 and main_words[-1] in ("f", "m"):
        sex_word = main_words[-1]
    name = _name_from_words([word for word in main_words if word != sex_word])
    if sex_word and name and name not in LABEL_COLUMNS:
        return f"{name} {SEXES[sex_word]}"
    return name


def _name_from_words(words: list[str]) -> str | None:
    """Name a column from the words of its heading, or return None if they are unknown.

    Filler words, such as "number of", are ignored only in the heading of a column of figures. With
    no words at all, the name is `VALUE_COLUMN`.
    """
    if not words:
        return VALUE_COLUMN
    if name := _name_by_synonym("".join(words)):
        return name
    name = _name_by_synonym("".join(word for word in words if not _FILLER_WORD.fullmatch(word)))
    return None if name in LABEL_COLUMNS else name


def _is_label(parse: Callable[[str], object], cell: str) -> bool:
    """Tell whether a cell is an age group or a year, given the function that parses one."""
    if len(cell) >= _LABEL_LENGTH_LIMIT:
        return False
    try:
        parse(cell)
    except ValueError:
        return False
    return True


class _MortalitySchema(TableSchema):
    """A table of mortality: long, with columns for year and age, or a matrix of the two."""

    @property
    def header_requirement(self) -> str:
        return "the columns year and age, or the years or the ages of a matrix"

    def column_names(self, headings: Sequence[str], user_headings: UserHeadings) -> ColumnNames:
        lowered = {heading.lower() for heading in headings}
        if {"f", "m"} <= lowered:
            # Beside an F, an M is a sex and not the death rate.
            headings = [
                SEXES.get(text.lower(), text) if len(text) == 1 else text for text in headings
            ]
        if "lx" in lowered or {"qx", "dx", "ex"} <= set(headings):
            # A life table's dx are not observed deaths, and its ex is a life expectancy.
            headings = ["" if text.lower() in ("dx", "ex") else text for text in headings]
        return super().column_names(headings, user_headings)

    def match_header(self, cells: list[str], user_headings: UserHeadings) -> HeaderMatch | None:
        names = self.column_names(cells, user_headings)
        recognised = set(names) - {None}
        has_axes = "age" in recognised and not recognised.isdisjoint(["year", "cohort"])
        if has_axes and (len(recognised) > 2 or not any(map(looks_numeric, cells))):
            return HeaderMatch(_LONG_LAYOUT_BONUS + len(recognised), cells, names)
        if match := _match_matrix_header(cells, names, across="year", down="age"):
            return match
        return _match_matrix_header(cells, names, across="age", down="year")

    def key_columns(self, names: Sequence[str]) -> list[str]:
        return [name for name in AXIS_COLUMNS if name in names]

    def is_key_value(self, cell: str) -> bool:
        if looks_numeric(cell) and len(cell) < _NUMBER_LENGTH_LIMIT:
            return True
        return _is_label(parse_age_group, cell) or _is_label(parse_year, cell)


def _match_matrix_header(
    cells: list[str], names: ColumnNames, *, across: str, down: str
) -> HeaderMatch | None:
    """Read a row as the header of a matrix, or return None if it cannot be one.

    `across` and `down` are "year" and "age" in either order, and `names` are those that the cells
    would have in a long table. The *corner* is the header's cell above the labels of the rows.
    """
    parse = parse_year if across == "year" else parse_age_group
    labels = {i: cell for i, cell in enumerate(cells) if _is_label(parse, cell)}
    names_row_axis = down in names
    fewest_labels = 1 if names_row_axis else 2
    if len(labels) < fewest_labels:
        return None
    first = min(labels)
    if parse(cells[first]) == UNKNOWN_AGE or any(map(MORTALITY_SCHEMA.is_key_value, cells[:first])):
        return None
    distinct_count = len(set(labels.values()))
    if not names_row_axis and first == 0:
        # R leaves out the corner. A row of small counts must not pass for such ages.
        starts = [parse(cell)[0] for cell in labels.values()]
        if len(labels) < len(cells) or starts != sorted(set(starts)):
            return None
        matrix_names: ColumnNames = [down, *(f"{across} {cell}" for cell in cells)]
        return HeaderMatch(len(labels) - 1, ["", *cells], matrix_names)
    if not names_row_axis and 2 * distinct_count <= len(labels):
        return None
    matrix_names = [name if name in (down, "sex", "triangle") else None for name in names]
    if not names_row_axis:
        row_axis = max((i for i in range(first) if not matrix_names[i]), default=0)
        matrix_names[row_axis] = down
    for i in range(first, len(cells)):
        # A malformed age or year is named too, so that it causes an error and is not skipped.
        if not matrix_names[i] and (i in labels or looks_numeric(cells[i])):
            matrix_names[i] = f"{across} {cells[i]}"
    return HeaderMatch(distinct_count, cells, matrix_names)


MORTALITY_SCHEMA: TableSchema = _MortalitySchema(
    _canonical_column_name,
    # This schema matches headers by its own rules, so these serve only to suggest a column's name.
    required=["year", "age", "sex", "deaths", "exposure", "m", "q"],
    group_column="sex",
    calendar_columns=("year", "cohort"),
)
