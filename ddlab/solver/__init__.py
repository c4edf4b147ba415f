"""The closing solver, and the conditions that a pulse of a given gate and order must meet.

The designer, the compiler and the drawing page all use it. It may import `pulses` and `geometry`.
"""
