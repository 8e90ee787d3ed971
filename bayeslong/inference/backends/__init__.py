"""Three ways to run NUTS on a `pm.Model`. Importing any of these modules imports PyMC.

`nutpie_nuts` has two: nutpie on the tape's gradient, and nutpie on the model compiled by Numba.
`pymc_nuts` has PyMC's own sampler. `selection` chooses among them.
"""
