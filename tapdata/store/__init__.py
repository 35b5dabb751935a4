"""Validated Parquet writes and DuckDB views."""
