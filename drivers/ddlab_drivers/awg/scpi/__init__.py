"""awg/scpi"""
