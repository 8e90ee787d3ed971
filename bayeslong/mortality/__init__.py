"""Model families: their fits, their posteriors and the dynamics that they imply."""

from bayeslong.mortality.affine.model import Affine
from bayeslong.mortality.base import Model
from bayeslong.mortality.gapc.li_lee import LiLee
from bayeslong.mortality.gapc.presets import PRESETS
from bayeslong.mortality.multi_cohort.model import MultiCohort
from bayeslong.mortality.stack.model import Stack

MODELS: tuple[type[Model], ...] = (*PRESETS, LiLee, Affine, MultiCohort, Stack)
