"""A PyMC model's log density and its gradient, with nothing compiled for that model.

Compiling a PyMC model can take a minute, and sampling it takes seconds. So `tracing` walks the
model's graph once, the `recorder` lists its arithmetic on a tape, and one `interpreter` runs every
tape: forwards for values, and backwards for a gradient (reverse-mode automatic differentiation).

The tape is only a fast path. It knows a small set of operations, and a model that uses any other
is compiled by a standard backend.
"""
