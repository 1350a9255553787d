"""Links that lose, delay and reorder: a simulated one, and real UDP."""
