"""Turns functions marked as kernels into cached machine code."""
