"""Propagation under random histories of the noise, for Monte Carlo and the simulated qubit.

It may import the deterministic modules of `fidelity`, and the layers below.
"""
