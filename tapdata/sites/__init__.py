"""A site's folder under its `site.yaml`, mapped to the standard's recordings, features and ratings."""
