"""The shortest two-axis pulses that cancel a gain error as well as detuning.

Their phase turns continuously, so they are splines rather than chains of plateaus. It may import
what `designer` may.
"""
