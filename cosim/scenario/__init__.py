"""Scenarios as users write them: files, overrides, the Python builder, and their validation."""
