"""qblox"""
