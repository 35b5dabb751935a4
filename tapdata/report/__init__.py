"""Pages and pictures for people. They hold no script, and load nothing."""
