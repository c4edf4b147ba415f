"""Pulses, gates and sequences as files, and as the objects of other packages."""

from ddlab.store.export_files import csv_text, to_csv, to_npz

__all__ = ["csv_text", "to_csv", "to_npz"]
