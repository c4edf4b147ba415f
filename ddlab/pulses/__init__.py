"""`Pulse`, frame changes and the textbook shapes.

It may import `geometry`.
"""
