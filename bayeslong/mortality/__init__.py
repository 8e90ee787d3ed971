"""Model families: their fits, their posteriors and the dynamics that they imply."""

from bayeslong.mortality.affine.model import Affine
from bayeslong.mortality.base import Model
from bayeslong.mortality.cbd import CBD
from bayeslong.mortality.lee_carter import LeeCarter
from bayeslong.mortality.multi_cohort.model import MultiCohort

MODELS: tuple[type[Model], ...] = CBD, LeeCarter, Affine, MultiCohort
