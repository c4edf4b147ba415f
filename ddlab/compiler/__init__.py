"""From a pulse to the codes that an AWG plays, and back to what the qubit receives."""
