"""Well-known pulses. Each function returns a Pulse of a `duration` in s or a `max_rabi` in Hz."""

from ddlab.pulses.textbook import composite, corpse, cpmg, gaussian, hahn_echo, pseudo_cpmg, square

__all__ = ["composite", "corpse", "cpmg", "gaussian", "hahn_echo", "pseudo_cpmg", "square"]
