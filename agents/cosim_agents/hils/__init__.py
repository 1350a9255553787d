"""The test-rig proxy, the interface of a rig, and a simulated rig."""
