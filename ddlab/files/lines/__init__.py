"""Makes a line from a scope's step or an analyser's sweep.

It may import `files.tables`, `files.text` and `hardware`.
"""
