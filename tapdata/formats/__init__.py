"""Recordings' files: which format each has, and a reader for each format."""
