"""The standard: vocabulary, tables and parameters."""
