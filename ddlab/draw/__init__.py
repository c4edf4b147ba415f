"""The drawing page and its local server, which turn a hand-drawn curve into a pulse.

It may import `store` and the layers below it, but neither QCoDeS nor `ddlab_drivers`.
"""
