"""Predicts what noise does to a pulse, a gate or a sequence, and compares pulses.

It may import `noise` and the layers below it.
"""
