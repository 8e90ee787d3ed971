"""What every layer shares: errors, validated values, tasks, progress bars and safe file access."""
