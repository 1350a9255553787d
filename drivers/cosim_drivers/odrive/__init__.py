"""An ODrive motor controller as the load motor of a test rig, over its ASCII protocol."""
