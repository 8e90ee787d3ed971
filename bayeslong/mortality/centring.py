"""A posterior's future centred on a table that the user takes for the best estimate."""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from bayeslong.core.errors import InputError, check_names, error_context, format_ranges, warn
from bayeslong.core.types import Floats
from bayeslong.data.experience import Experience
from bayeslong.data.mortality.labels import standard_sex
from bayeslong.data.projected_table import projected_table
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.factor.centring import offsets_to_table
from bayeslong.dynamics.factor.walk import FactorWalk
from bayeslong.dynamics.indices import Index, horizon_of

if TYPE_CHECKING:
    from bayeslong.mortality.posterior import Posterior

#: The offsets are found from at least this many draws, however few are projected.
FEWEST_DRAWS = 1000
# The table is matched for this many years after the valuation date.
_MATCHED_YEARS = 120
# A table gets a warning if its log rates at these ages are this far from the model's, on average.
_PENSION_AGES = range(60, 90)
_DISTANT_LEVEL = 0.2
_SEX_WORDS = {
    **dict.fromkeys(["female", "females", "women"], "female"),
    **dict.fromkeys(["male", "males", "men"], "male"),
}


def tables_by_population(
    posterior: "Posterior", table: Any, scale: Any, base_year: int | None, sex: str | None
) -> dict[str, Experience]:
    """Return each population's table of future rates, from the arguments of `centred_on`."""
    populations = posterior.by_population
    if posterior.populations and (isinstance(table, Experience) or sex is not None):
        raise InputError(f"give a table for each population by name: {', '.join(populations)}")
    tables = {}
    for name, part in populations.items():
        own_table, own_scale = (_of_population(x, name, populations) for x in (table, scale))
        with error_context(name):
            wanted_sex = sex_of(part) if sex is None else standard_sex(sex)
            tables[name] = projected_table(own_table, own_scale, base_year, wanted_sex)
    check_sexes(posterior, tables, is_one_source=not isinstance(table, Mapping))
    return tables


def sex_of(posterior: "Posterior") -> str:
    """Return the sex of one population's data, or "" if it is not known."""
    return posterior.experience.sex if posterior.experience else ""


def check_sexes(
    posterior: "Posterior", tables: Mapping[str, Experience], *, is_one_source: bool
) -> None:
    """Warn of a table that is for the other sex, by its own account or by its file's name.

    Refuse one source that gives populations of different sexes the same rates.
    """
    sexes = {name: sex_of(part) for name, part in posterior.by_population.items()}
    first_years = {table.table["m"].isel(year=0).to_numpy().tobytes() for table in tables.values()}
    if is_one_source and len(first_years) == 1 and len(set(sexes.values()) - {""}) > 1:
        raise InputError(
            "the table has one set of rates, but the populations are of different sexes; give a "
            f"table for each by name: {', '.join(sexes)}"
        )
    for name, table in tables.items():
        words = re.findall("[a-z]+", table.label.lower())
        named = {table.sex, *(_SEX_WORDS.get(word) for word in words)} & {"female", "male"}
        if sexes[name] and (others := named - {sexes[name]}):
            warn(
                f"The table {table.label} seems to be for {others.pop()}, but the data are "
                f"{sexes[name]}."
            )


def warn_of_distant_level(walk: FactorWalk, table: Experience) -> None:
    """Warn if a table's first future rates are far from the model's own, at pension ages."""
    ages = np.intersect1d(table.ages[table.ages >= walk.first_age], _PENSION_AGES)
    years = table.years[(table.years > walk.year) & (table.years <= walk.year + _MATCHED_YEARS)]
    if not ages.size or not years.size:
        return
    own_rates = walk.link.force(walk.mean(ages, np.full_like(ages, years[0] - walk.year)))
    rates = table.table["m"].sel(age=ages, year=years[0]).to_numpy()
    ratio = np.exp(np.log(rates / own_rates).mean())
    if abs(np.log(ratio)) > _DISTANT_LEVEL:
        warn(
            f"At ages {format_ranges(ages)} in {years[0]}, the rates of {table.label} are "
            f"{ratio:.0%} of the model's own. If you did not expect that, check the table's sex, "
            "units and year."
        )


def _of_population(argument: Any, name: str, populations: Collection[str]) -> Any:
    """Return one population's entry of an argument that is given by name, or else the argument."""
    if not isinstance(argument, Mapping):
        return argument
    if not name:
        raise InputError("the model has one population, so give one table and not a dictionary")
    check_names(argument, populations)
    if name not in argument:
        raise InputError(f"the population {name!r} needs a table too")
    return argument[name]


def checked_walk(dynamics: Dynamics, kind: str, table: Experience) -> FactorWalk:
    """Return the dynamics as a `FactorWalk`. Refuse others, and a table of quite other ages."""
    if not isinstance(dynamics, FactorWalk):
        raise InputError(
            f"only an age-period-cohort model can be centred on a table, and {kind!r} is not one"
        )
    if table.ages[0] > dynamics.last_age or table.ages[-1] < dynamics.first_age:
        raise InputError(
            f"{table} has none of the model's ages, {dynamics.first_age}-{dynamics.last_age}"
        )
    return dynamics


def offsets(walk: FactorWalk, table: Experience) -> Floats:
    """Return the `FactorWalk.offset` with which a walk's expected survival is a table's."""
    if not walk.year:
        raise InputError("a table's years need the 'year' that the parameters belong to")
    if not table.years[0] <= walk.year + 1 <= table.years[-1]:
        advice = "; set 'valuation_year'" if table.years[-1] > walk.year else ""
        raise InputError(
            f"the table should have rates for {walk.year + 1}, the year after the valuation year, "
            f"but it is {table}{advice}"
        )
    rates = table.table["m"].sel(
        age=slice(walk.first_age, walk.last_age),
        year=slice(walk.year - walk.gap, walk.year + _MATCHED_YEARS),
    )
    first_age, first_year = int(rates["age"][0]), int(rates["year"][0])
    return offsets_to_table(walk, rates.to_numpy(), first_age, first_year - walk.year)


def notes_on_table(
    table: Experience, dynamics: Dynamics, indices: Collection[Index]
) -> Iterator[str]:
    """Yield a note on each side of a table beyond which some indices need rates."""
    if not indices:
        return
    youngest = min(index.age for index in indices)
    oldest = min(max(index.oldest_age for index in indices), dynamics.last_age)
    last_year = dynamics.year + horizon_of(indices)
    reaches = {
        f"below its first age, {table.ages[0]}": youngest < table.ages[0],
        f"above its last age, {table.ages[-1]}": oldest > table.ages[-1],
        f"after its last year, {table.years[-1]}": last_year > table.years[-1],
    }
    for side, is_reached in reaches.items():
        if is_reached:
            yield (
                f"The best estimate is {table.label}, but the contracts need rates {side}. There "
                "the model's own rates are moved as they are in the table's nearest cell."
            )
