"""tektronix"""
