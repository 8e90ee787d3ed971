"""PyMC, PyTensor and nutpie, imported without their notices. Only a Bayesian fit needs them."""

from bayeslong.core.caches import writable_arviz_cache
from bayeslong.inference.notices import quiet_libraries

with quiet_libraries(), writable_arviz_cache():
    import nutpie
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt

__all__ = ["nutpie", "pm", "pt", "pytensor"]
