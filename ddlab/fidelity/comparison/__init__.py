"""Sets a pulse beside the plain and composite pulses that do its job, source by source.

It may import the rest of `fidelity`, and the layers below.
"""
