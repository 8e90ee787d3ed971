"""Interest rates: today's discount factors in each draw, and their future paths."""
