"""The review page: a local server, and the files that it gives the browser."""
