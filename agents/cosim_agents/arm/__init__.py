"""The link plant, and the controllers that use a model of it."""
