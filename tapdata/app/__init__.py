"""The page on which a clinician drops a recording, and its server."""
