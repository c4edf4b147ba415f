"""Cuts a sequence's samples and loops into a `Program` that fits an instrument.

It may import `sequences` and the layers below it.
"""
