"""Contract terms and payoffs, and the market's quotes for them."""

from bayeslong.instruments.base import Instrument
from bayeslong.instruments.bonds import Annuity, LongevityBond, LongevityZero
from bayeslong.instruments.forwards import LongevitySwap, QForward, SForward
from bayeslong.instruments.options import Cap, Caplet, Floor, Floorlet
from bayeslong.instruments.structured import (
    CallSpread,
    GearedLongevityBond,
    LongevityExperienceOption,
    LongevityLinkedAnnuity,
)

INSTRUMENTS: tuple[type[Instrument], ...] = (
    LongevityZero,
    LongevityBond,
    Annuity,
    SForward,
    QForward,
    LongevitySwap,
    Caplet,
    Floorlet,
    Cap,
    Floor,
    CallSpread,
    GearedLongevityBond,
    LongevityExperienceOption,
    LongevityLinkedAnnuity,
)
