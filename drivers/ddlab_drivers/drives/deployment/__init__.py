"""Prepares, archives, uploads and logs what a drive or a group deploys.

It may import the settings and connections of `drives`, and the layers below.
"""
