"""A `site.yaml` from what a folder holds. Where two readings fit, it asks."""
