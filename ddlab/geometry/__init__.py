"""Plane curves, their curvature and their error terms."""
