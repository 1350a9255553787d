"""Steps the agents of one worker through logical time."""
