"""A first scenario for a robot of your own."""
