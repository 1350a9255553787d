"""Plants, controllers, sources and the mechanics under them."""
