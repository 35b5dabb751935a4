"""The sections of a study's report. Each yields its parts, and none where it has no data."""
