"""How long a worker that is told to close may take, in seconds."""

# For the step that it is in.
STEP_GRACE_SECONDS = 1.0
# For each agent's `close`.
CLOSE_SECONDS = 3.0
# Without a word, after which it is killed.
SILENCE_SECONDS = STEP_GRACE_SECONDS + CLOSE_SECONDS + 2.0
