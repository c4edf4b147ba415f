"""Finds a table of numbers, its headings and its units in a user's file.

It knows no physics, and imports only `files.text`.
"""
