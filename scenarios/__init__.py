"""The shipped scenarios, with their robots."""
