"""Which cells of one or several populations the model of improvements is fitted to."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bayeslong.core.errors import InputError, error_context, format_ranges
from bayeslong.data.experience import Experience
from bayeslong.dynamics.factor.links import LINKS
from bayeslong.mortality.exclusions import FEWEST_YEARS
from bayeslong.mortality.gapc.apci.options import YOUNGEST_AGE
from bayeslong.mortality.gapc.cells import LikelihoodCells, select_cells
from bayeslong.mortality.gapc.predictor import Predictor
from bayeslong.mortality.gapc.structure import Structure, constant
from bayeslong.mortality.gapc.trend import jump_detection
from bayeslong.mortality.likelihoods import LIKELIHOODS
from bayeslong.mortality.observed_trend import COVID_YEARS

if TYPE_CHECKING:
    from bayeslong.mortality.gapc.apci.model import APCI

# The priors determine what the data do not, so any data that suit the plain APC model will do.
_PLAIN_APC = Structure(age_effect=True, age_functions=(constant,), cohort_effect=True)


def select_populations(
    model: "APCI", data: Mapping[str, Experience]
) -> tuple[dict[str, LikelihoodCells], list[str]]:
    """Return each population's cells by name, and notes on the data that are left out.

    All populations get the same ages, the same last `window` years, and the same years with a jump.
    A single population has the name "".
    """
    ages, years = _shared_span(data)
    window = max(years[0], years[1] + 1 - model.window), years[1]
    populations = {}
    notes = []
    jump_years: set[int] = set()
    for name, experience in data.items():
        with error_context(name):
            history = _select(model, experience.select(ages=ages))
            jump_years |= _jump_years(model, history)
            recent = experience.select(ages=ages, years=window)
            populations[name] = _select(model.restricted_to(recent), recent)
        notes += _notes_on_unshared(name, experience, ages, years[1])
    if window[0] > years[0] and "window" not in model.model_fields_set:
        notes.append(
            f"The fit is to the last {model.window} years, {window[0]}-{window[1]}, which forecast "
            "better than more do. Set 'window' to choose their number."
        )
    jump_years = {year for year in jump_years if window[0] <= year <= window[1]}
    first = next(iter(populations.values())).predictor
    # No cohort needs data, and the only constraint on the cohort effect is that it sums to 0.
    every_cohort = np.ones(len(first.births), dtype=bool)
    structure = model.loadings.structure(first.ages)
    predictor = Predictor(structure, first.ages, first.years, every_cohort, trend_powers=1)
    return {
        name: replace(cells, predictor=predictor, jump_years=tuple(sorted(jump_years)))
        for name, cells in populations.items()
    }, notes


def _select(model: "APCI", experience: Experience) -> LikelihoodCells:
    """Return the usable cells of an experience."""
    family = LIKELIHOODS[str(model.likelihood)]
    return select_cells(experience, _PLAIN_APC, family, LINKS[model.link], model)


def _jump_years(model: "APCI", history: LikelihoodCells) -> set[int]:
    """Return the years with a jump: the user's, or else those found and those of COVID-19.

    The latter have one even where it is too small to be found. An episode that goes on from them
    has no further jumps, so its later years show how much of the excess lasts.
    """
    if model.jump_years is not None:
        return set(jump_detection.checked_jump_years(history, model.jump_years))
    fitted_years = history.predictor.years[history.is_informative_year]
    covid_years = {year for year in COVID_YEARS if year in fitted_years}
    found = set(jump_detection.detect_jump_years(history))
    year = COVID_YEARS[-1]
    while year in found and year + 1 in found:
        year += 1
    return covid_years | (found - set(range(COVID_YEARS[-1] + 1, year + 1)))


def _shared_span(data: Mapping[str, Experience]) -> tuple[tuple[int, int], tuple[int, int]]:
    """Return the first and last of the ages, and of the years, that all the populations have.

    Among several populations, one's open age group is not an age that they share.
    """
    first_age = max(experience.age_span[0] for experience in data.values())
    last_age = min(experience.age_span[1] for experience in data.values())
    if len({experience.open_age == last_age for experience in data.values()}) > 1:
        last_age -= 1
    first_year = max(int(experience.years[0]) for experience in data.values())
    last_year = min(int(experience.years[-1]) for experience in data.values())
    if len(data) > 1 and (first_age > last_age or last_year + 1 - first_year < FEWEST_YEARS):
        coverage = "; ".join(f"{name} is {experience}" for name, experience in data.items())
        raise InputError(
            f"the populations need ages and {FEWEST_YEARS} years in common, but {coverage}"
        )
    if first_age < YOUNGEST_AGE:
        raise InputError(
            f"the model 'apci' is for ages from {YOUNGEST_AGE}, but the data start at {first_age}; "
            "narrow 'ages'"
        )
    return (first_age, last_age), (first_year, last_year)


def _notes_on_unshared(
    name: str, experience: Experience, ages: tuple[int, int], last_year: int
) -> list[str]:
    """Return notes on a population's ages and latest years that another population lacks."""
    unused = {
        "ages": experience.ages[(experience.ages < ages[0]) | (experience.ages > ages[1])],
        "years": experience.years[experience.years > last_year],
    }
    return [
        f"{name}: {axis} {format_ranges(labels)} are left out, as another population lacks them."
        for axis, labels in unused.items()
        if labels.size
    ]
