"""keysight"""
