"""Stochastic processes for future mortality and interest rates, held as arrays by posterior draw.

`base` defines the interface, `Dynamics` and `Paths`. `indices` defines what a contract can read
from the paths. `factor`, `affine` and `multi_cohort` implement the interface for the three families
of mortality models, and `rates` holds the interest rates.
"""
