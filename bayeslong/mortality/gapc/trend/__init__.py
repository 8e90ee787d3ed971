"""What period factors can do besides a random walk: change their drift, scatter and jump."""
