"""Pulses: the data class, the textbook shapes and the designer."""
