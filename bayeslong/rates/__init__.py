"""Discount curves: flat, tabulated, or the arbitrage-free Nelson-Siegel model with a posterior."""

from bayeslong.rates.curves import Curve, FlatCurve, ZeroCurve

#: The deterministic curves, which a study file names by their `kind`.
CURVES: tuple[type[Curve], ...] = FlatCurve, ZeroCurve
