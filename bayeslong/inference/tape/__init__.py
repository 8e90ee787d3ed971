"""A model's density and gradient, with nothing compiled for that model.

Compiling a PyMC model takes a minute, and sampling it takes seconds. So `tracing` walks the model's
graph once, the `recorder` lists its arithmetic on a tape, and one `machine` plays every tape.
"""
