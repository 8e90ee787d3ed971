"""The multi-cohort Gaussian model of Xu, Sherris and Ziveyi."""
