"""What every floor shares: errors, validated values, progress bars and safe file writing."""
