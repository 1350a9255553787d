"""Starts workers, grants them logical time and runs the schedule."""
