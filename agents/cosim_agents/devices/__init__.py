"""Agents that talk to real devices, or pose as them."""
