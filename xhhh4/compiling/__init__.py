"""Compiling the kernels ahead of their use, side by side."""
