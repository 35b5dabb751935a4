"""Score models and their evaluation."""
