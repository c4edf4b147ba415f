"""Plane curves, the panels that represent them, their error terms, and rotations.

This is the lowest layer: it imports no other.
"""
