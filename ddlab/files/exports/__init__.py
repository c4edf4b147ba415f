"""Writes pulses, gates and sequences as files and as other packages' objects.

`ddlab.export` lists the public names. It may import what `files` may.
"""
