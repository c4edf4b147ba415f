"""QCoDeS instruments for ddlab."""
