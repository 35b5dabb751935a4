"""The public functions. `tapdata` hands them out, and docs/interface.md lists them."""
