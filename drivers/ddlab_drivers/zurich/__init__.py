"""zurich"""
