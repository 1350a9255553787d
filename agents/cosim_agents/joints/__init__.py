"""Joints: components that a rig or a plant evaluates inside its own integrator."""
