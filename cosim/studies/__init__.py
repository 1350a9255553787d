"""Sweeps, searches and fits: many runs of one scenario, with values changed by dotted key."""
