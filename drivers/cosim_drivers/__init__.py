"""Device codecs, drivers and emulators. They know nothing of the bus."""
