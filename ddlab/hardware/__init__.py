"""The model of a set-up: the AWG's limits, the line, the coupling, and the path through them.

It may import `solver`, `pulses` and `geometry`.
"""
