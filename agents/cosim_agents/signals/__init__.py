"""Sources of signals, and arithmetic on them."""
