"""Agents that run models made with other tools."""
