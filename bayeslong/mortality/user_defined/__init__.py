"""A user's own model: a plain PyMC model, and a function for its death rates."""
