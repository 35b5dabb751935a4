"""One reader a format. pyproject.toml registers them."""
