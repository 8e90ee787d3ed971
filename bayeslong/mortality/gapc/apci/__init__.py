"""The age-period-cohort model of improvements, `APCI`.

Its predictor is that of the generalised family, with the fixed `loadings` of six period factors.
Each factor is a random walk with a damped drift and transitory noise, and so is the cohort effect
from one year of birth to the next. Such a process is called a *series* here. The series are
independent of each other, and within a series the populations are correlated.

`model` and `options` define the model, `priors` its series and their priors, and `jumps` its past
pandemics. `cells` chooses the data. `fitting` samples `pymc_model`, in which the `latent` effects
have the coordinates of `whitening`. `draws` names the result, and `dynamics` makes a future of it.
"""
