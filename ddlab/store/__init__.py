"""The `Library` and its HDF5 format.

It may import `files` and the layers below it.
"""
