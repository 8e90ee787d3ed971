"""Discount curves."""

from bayeslong.rates.curves import Curve, FlatCurve, ZeroCurve

CURVES: tuple[type[Curve], ...] = FlatCurve, ZeroCurve
