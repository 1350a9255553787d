"""From a scenario to a frozen plan. Only `checked`, the way in, reads any file."""
