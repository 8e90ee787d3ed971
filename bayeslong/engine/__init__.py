"""The pricing engine: distributions of paths, claims, and their simulated or exact means."""
