"""Several populations in one posterior.

Either each population has its own random walk, and their innovations are correlated; or the model
is *coherent* (Li-Lee), and each later population is a *departure* from the first: it adds terms of
its own, with an AR(1) factor, to the first one's predictor.
"""
