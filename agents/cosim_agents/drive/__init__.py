"""The parts of a joint drive: motor, encoder and servo."""
