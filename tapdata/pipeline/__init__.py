"""A study's DVC stages, and what runs them."""
