"""Pulses, gates and sequences as files, and as the objects of other packages."""

from ddlab.files.exports.peer_objects import to_broadbean, to_filter_functions, to_qupulse, to_qutip
from ddlab.files.exports.sample_files import csv_text, to_csv, to_npz

__all__ = [
    "csv_text",
    "to_broadbean",
    "to_csv",
    "to_filter_functions",
    "to_npz",
    "to_qupulse",
    "to_qutip",
]
