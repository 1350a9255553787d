"""A one-legged robot that is dropped on a floor, and the test stand of its actuator."""
