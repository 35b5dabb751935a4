"""Site folders and recordings, read into canonical rows."""
