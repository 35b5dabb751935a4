"""Evaluation, as queries over `predictions`. It never needs a model."""
