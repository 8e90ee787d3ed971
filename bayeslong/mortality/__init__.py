"""Model families: their fits, their posteriors and the dynamics that they imply."""

from bayeslong.mortality.age_period import AgePeriodModel
from bayeslong.mortality.cbd import CBD
from bayeslong.mortality.lee_carter import LeeCarter

MODELS: tuple[type[AgePeriodModel], ...] = CBD, LeeCarter
