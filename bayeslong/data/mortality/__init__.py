"""From tables of mortality to an `Experience`.

`readers` is the entry. `source_selection` finds the one or two tables that hold a population, with
`headings`, `titles` and `subtables`. `layouts` turns each into *long rows*, one for each age group
and year (see `labels`). `lexis_triangles`, `grids` and `conversions` turn those into deaths and
central exposures, or central rates, by age and year. `plausibility` checks the result.

A *quantity* is what a figure measures: "deaths", "exposure", "population", "m" (the central death
rate) or "q" (the probability of death). A *figure* is one number of a quantity. An *open* age
group, such as 110+, has no upper age, and any other group is *closed*.
"""
