"""The HDF5 files under a library: trees of groups, their checksums, and safe opening and writing.

It knows none of the stored classes, and may import `files`.
"""
