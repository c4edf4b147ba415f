"""Noise models and the infidelity that they cause."""
