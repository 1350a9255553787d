"""From a validated scenario to a frozen plan. Nothing here does I/O."""
