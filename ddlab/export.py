"""Pulses, gates and sequences as files, and as the objects of other packages."""

from ddlab.compiler.blocks import compile_to_blocks
from ddlab.files.exports.labone_q import LabOneQGates, to_laboneq
from ddlab.files.exports.peer_objects import to_broadbean, to_filter_functions, to_qupulse, to_qutip
from ddlab.files.exports.qua import QuaGates, to_qua
from ddlab.files.exports.sample_files import csv_text, to_csv, to_npz

__all__ = [
    "LabOneQGates",
    "QuaGates",
    "compile_to_blocks",
    "csv_text",
    "to_broadbean",
    "to_csv",
    "to_filter_functions",
    "to_laboneq",
    "to_npz",
    "to_qua",
    "to_qupulse",
    "to_qutip",
]
