"""What the author of an agent works with: components, parameters, ports and randomness."""
