"""The processes that host agents."""
