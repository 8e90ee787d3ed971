from .analysis.backtest_result import Backtest
from .analysis.backtesting import backtest
from .analysis.hedge_result import Hedge
from .analysis.hedging import hedge
from .core.errors import BayeslongWarning, InputError
from .data.experience import Experience
from .data.mortality.readers import load_dataset, read_experience
from .data.yields import Yields, read_yields
from .inference.priors import Prior
from .instruments.base import Instrument
from .instruments.bond_option import BondOption
from .instruments.bonds import Annuity, LongevityBond, LongevityZero, RetirementIndex
from .instruments.book import Book
from .instruments.book_file import read_book
from .instruments.forward_options import AnnuityGuarantee, LongevitySwaption
from .instruments.forwards import LongevitySwap, QForward, SForward
from .instruments.kortis import KortisBond
from .instruments.options import Cap, Caplet, Floor, Floorlet
from .instruments.quote import Quote
from .instruments.quote_file import read_quotes
from .instruments.structured import (
    CallSpread,
    GearedLongevityBond,
    LongevityExperienceOption,
    LongevityLinkedAnnuity,
)
from .instruments.vita import VitaBond
from .mortality.affine.model import Affine
from .mortality.gapc.apci.model import APCI
from .mortality.gapc.li_lee import LiLee
from .mortality.gapc.presets import APC, CBD, GAPC, M6, M7, LeeCarter, Plat, RenshawHaberman
from .mortality.loading import load_posterior
from .mortality.multi_cohort.model import MultiCohort
from .mortality.posterior import Posterior
from .mortality.projection import Projection
from .mortality.scenarios.posterior import Scenarios
from .mortality.stack.model import Stack
from .mortality.user_defined.model import Model
from .pricing.comparison import Comparison, compare
from .pricing.loading import load_prices
from .pricing.prices import Prices
from .pricing.run import price
from .pricing.sweep_result import Sweep
from .pricing.sweeping import sweep
from .principles.base import Principle
from .principles.canonical import Canonical
from .principles.cost_of_capital import CostOfCapital
from .principles.equivalent_utility import EquivalentUtility
from .principles.esscher import Esscher
from .principles.parameters import Calibrated
from .principles.real_world import RealWorld
from .principles.risk_neutral import RiskNeutral
from .principles.sharpe_ratio import SharpeRatio
from .principles.tatonnement import Tatonnement
from .principles.wang import Wang
from .rates.afns import AFNS
from .rates.curves import FlatCurve, ZeroCurve
from .rates.loading import load_curve
from .rates.posterior import CurvePosterior

__version__: str

__all__ = [
    "AFNS",
    "APC",
    "APCI",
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
    "Calibrated",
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
    "Model",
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
    "Scenarios",
    "SharpeRatio",
    "Stack",
    "Sweep",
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
    "sweep",
]
