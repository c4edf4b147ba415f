"""Turns a sequence's events into DAC codes for every output, with the loops kept.

`lower.py` runs the stages in order. They may import the events, loops, phases and layout of
`sequences`, and the layers below it.
"""
