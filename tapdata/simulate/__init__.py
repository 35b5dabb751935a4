"""Simulated motion with known truth, for the demo and the tests. It proves nothing clinical."""
