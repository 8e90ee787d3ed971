"""The generalised age-period-cohort family (Villegas, Kaishev and Millossovich, 2018).

`presets` and `li_lee` name the models, and `model` holds what they share. A fit goes through the
other modules in this order:

1. `structure` lists the terms of the predictor. `predictor` puts them on a grid of ages and years,
   and packs all their free coordinates into one vector, which is called a *point*.
2. `cells` chooses the (age, year) cells that enter one of the `likelihoods`.
3. `fitting` runs either `maximum_likelihood`, or NUTS on `pymc_model`. The sampler works in the
   coordinates of `whitening`, around a `starting_point`.
4. `parameters` lays out the named draws, and `dynamics` turns them into future mortality.

`trend` adds a changing drift, transitory noise and jumps, and `joint` fits several populations.
`apci` builds a model of improvements from those parts. `base` holds what it shares with `model`.
Outside Fisher scoring, a *step* is a period factor's change from one year to the next. The *walk*
is the factors' random walk. A year is *informative* if the likelihood has at least as many cells in
that year as there are factors.
"""
