"""Turns one `Pulse` into one `Gate`: DAC codes whose delivered curve is closed.

It may import `hardware` and the layers below it.
"""
