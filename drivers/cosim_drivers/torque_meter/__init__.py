"""A torque meter that sends its readings as lines of text."""
