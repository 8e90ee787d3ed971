"""What `bayeslong data` shows: what was read from a file, and how it was understood."""
