"""Hedges and backtests: the questions that take more than one pricing or one fit to answer."""
