"""Model families: their fits, their posteriors and the dynamics that they imply."""

from bayeslong.mortality.affine.model import Affine
from bayeslong.mortality.base import Model
from bayeslong.mortality.li_lee import LiLee
from bayeslong.mortality.multi_cohort.model import MultiCohort
from bayeslong.mortality.presets import APC, CBD, GAPC, M6, M7, LeeCarter, Plat, RenshawHaberman

MODELS: tuple[type[Model], ...] = (
    CBD,
    LeeCarter,
    APC,
    RenshawHaberman,
    M6,
    M7,
    Plat,
    GAPC,
    LiLee,
    Affine,
    MultiCohort,
)
