"""PyMC and its companions, imported without their notices. Only a fit needs them."""

from bayeslong.core.caches import writable_arviz_cache
from bayeslong.inference.sampling import quiet_libraries

with quiet_libraries(), writable_arviz_cache():
    import nutpie
    import nutpie.compiled_pyfunc
    import pymc as pm
    import pytensor
    import pytensor.graph.traversal
    import pytensor.tensor as pt

__all__ = ["nutpie", "pm", "pt", "pytensor"]
