"""Models of how volts at the qubit become a drive."""

from ddlab.hardware.couplings import IQ, Coupling, Exchange, Linear, Table

__all__ = ["IQ", "Coupling", "Exchange", "Linear", "Table"]
