"""A haptic master that steers a slave robot and lets the hand feel its limits."""
