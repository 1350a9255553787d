"""The wire protocol, as codecs with no I/O."""
