"""People's corrections and blind ratings: their files, and what they do to a trial."""
