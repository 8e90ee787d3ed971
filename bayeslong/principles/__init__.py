"""Pricing principles. They see payoffs and dynamics, never a named model or contract."""

from bayeslong.principles.base import Principle
from bayeslong.principles.canonical import Canonical
from bayeslong.principles.cost_of_capital import CostOfCapital
from bayeslong.principles.equivalent_utility import EquivalentUtility
from bayeslong.principles.esscher import Esscher
from bayeslong.principles.real_world import RealWorld
from bayeslong.principles.risk_neutral import RiskNeutral
from bayeslong.principles.sharpe_ratio import SharpeRatio
from bayeslong.principles.tatonnement import Tatonnement
from bayeslong.principles.wang import Wang

PRINCIPLES: tuple[type[Principle], ...] = (
    RealWorld,
    RiskNeutral,
    Esscher,
    Wang,
    Canonical,
    Tatonnement,
    EquivalentUtility,
    SharpeRatio,
    CostOfCapital,
)
