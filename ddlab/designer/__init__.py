"""Finds pulses: the shortest of an order, the nearest closed one, and sets of gates.

It may import `fidelity` and the layers below it.
"""
