"""Contract terms and payoffs, and the market's quotes for them."""

from bayeslong.instruments.base import Instrument
from bayeslong.instruments.bond_option import BondOption
from bayeslong.instruments.bonds import Annuity, LongevityBond, LongevityZero, RetirementIndex
from bayeslong.instruments.forward_options import AnnuityGuarantee, LongevitySwaption
from bayeslong.instruments.forwards import LongevitySwap, QForward, SForward
from bayeslong.instruments.kortis import KortisBond
from bayeslong.instruments.options import Cap, Caplet, Floor, Floorlet
from bayeslong.instruments.structured import (
    CallSpread,
    GearedLongevityBond,
    LongevityExperienceOption,
    LongevityLinkedAnnuity,
)
from bayeslong.instruments.vita import VitaBond

INSTRUMENTS: tuple[type[Instrument], ...] = (
    LongevityZero,
    LongevityBond,
    Annuity,
    RetirementIndex,
    SForward,
    QForward,
    LongevitySwap,
    Caplet,
    Floorlet,
    Cap,
    Floor,
    BondOption,
    AnnuityGuarantee,
    LongevitySwaption,
    CallSpread,
    GearedLongevityBond,
    LongevityExperienceOption,
    LongevityLinkedAnnuity,
    KortisBond,
    VitaBond,
)
