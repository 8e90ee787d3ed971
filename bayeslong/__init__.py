"""Longevity risk priced with a posterior distribution for every price.

The names in `__all__` are the public interface. Everything else may change.
"""

from importlib.metadata import version

from bayeslong.analysis.backtest import Backtest
from bayeslong.analysis.backtesting import backtest
from bayeslong.analysis.hedge import Hedge
from bayeslong.analysis.hedging import hedge
from bayeslong.core.errors import BayeslongWarning, InputError
from bayeslong.data.experience import Experience
from bayeslong.data.readers import load_dataset, read_experience
from bayeslong.data.yields import Yields, read_yields
from bayeslong.inference.priors import Prior
from bayeslong.instruments.base import Instrument
from bayeslong.instruments.bond_option import BondOption
from bayeslong.instruments.bonds import Annuity, LongevityBond, LongevityZero, RetirementIndex
from bayeslong.instruments.book import Book, read_book
from bayeslong.instruments.forward_options import AnnuityGuarantee, LongevitySwaption
from bayeslong.instruments.forwards import LongevitySwap, QForward, SForward
from bayeslong.instruments.kortis import KortisBond
from bayeslong.instruments.options import Cap, Caplet, Floor, Floorlet
from bayeslong.instruments.quote import Quote
from bayeslong.instruments.quote_file import read_quotes
from bayeslong.instruments.structured import (
    CallSpread,
    GearedLongevityBond,
    LongevityExperienceOption,
    LongevityLinkedAnnuity,
)
from bayeslong.instruments.vita import VitaBond
from bayeslong.mortality.affine.model import Affine
from bayeslong.mortality.li_lee import LiLee
from bayeslong.mortality.loading import load_posterior
from bayeslong.mortality.multi_cohort.model import MultiCohort
from bayeslong.mortality.posterior import Posterior
from bayeslong.mortality.presets import APC, CBD, GAPC, M6, M7, LeeCarter, Plat, RenshawHaberman
from bayeslong.mortality.projection import Projection
from bayeslong.mortality.stack.model import Stack
from bayeslong.pricing.comparison import Comparison, compare
from bayeslong.pricing.engine import price
from bayeslong.pricing.prices import Prices, load_prices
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
from bayeslong.rates.afns import AFNS
from bayeslong.rates.curves import FlatCurve, ZeroCurve
from bayeslong.rates.loading import load_curve
from bayeslong.rates.posterior import CurvePosterior

__version__ = version("bayeslong")

__all__ = [
    "AFNS",
    "APC",
    "CBD",
    "GAPC",
    "M6",
    "M7",
    "Affine",
    "Annuity",
    "AnnuityGuarantee",
    "Backtest",
    "BayeslongWarning",
    "BondOption",
    "Book",
    "CallSpread",
    "Canonical",
    "Cap",
    "Caplet",
    "Comparison",
    "CostOfCapital",
    "CurvePosterior",
    "EquivalentUtility",
    "Esscher",
    "Experience",
    "FlatCurve",
    "Floor",
    "Floorlet",
    "GearedLongevityBond",
    "Hedge",
    "InputError",
    "Instrument",
    "KortisBond",
    "LeeCarter",
    "LiLee",
    "LongevityBond",
    "LongevityExperienceOption",
    "LongevityLinkedAnnuity",
    "LongevitySwap",
    "LongevitySwaption",
    "LongevityZero",
    "MultiCohort",
    "Plat",
    "Posterior",
    "Prices",
    "Principle",
    "Prior",
    "Projection",
    "QForward",
    "Quote",
    "RealWorld",
    "RenshawHaberman",
    "RetirementIndex",
    "RiskNeutral",
    "SForward",
    "SharpeRatio",
    "Stack",
    "Tatonnement",
    "VitaBond",
    "Wang",
    "Yields",
    "ZeroCurve",
    "backtest",
    "compare",
    "hedge",
    "load_curve",
    "load_dataset",
    "load_posterior",
    "load_prices",
    "price",
    "read_book",
    "read_experience",
    "read_quotes",
    "read_yields",
]
