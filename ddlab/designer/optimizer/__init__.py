"""Searches for the pulse of least infidelity under all of a laboratory's noise.

Inside it, frequencies are shares of `max_rabi`, and a pulse's length is Ω_max·T in radians. It may
import `fidelity`, the rest of `designer` and the layers below them.
"""
