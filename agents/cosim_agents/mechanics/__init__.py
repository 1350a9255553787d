"""Rigid-body trees from URDF files: kinematics and dynamics as kernels."""
