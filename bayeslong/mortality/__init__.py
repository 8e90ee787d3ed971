"""Model families: their fits, their posteriors and the dynamics that they imply."""

# Importing a family defines its models, which enters them in the registry.
import bayeslong.mortality.affine.model
import bayeslong.mortality.gapc.apci.model
import bayeslong.mortality.gapc.li_lee
import bayeslong.mortality.gapc.presets
import bayeslong.mortality.multi_cohort.model
import bayeslong.mortality.scenarios.posterior
import bayeslong.mortality.stack.model  # noqa: F401
