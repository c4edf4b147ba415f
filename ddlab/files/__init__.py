"""Reads users' tables, scope traces and Touchstone files, and writes exports.

It may import `designer` and the layers below it.
"""
