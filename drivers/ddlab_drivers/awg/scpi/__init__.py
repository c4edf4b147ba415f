"""SCPI over VISA: the base of such drivers, and the parser and device behind their emulators.

It imports the rest of `awg`, and no vendor's package. Only `visa_awg` loads QCoDeS.
"""
