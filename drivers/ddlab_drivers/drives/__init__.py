"""`QubitDrive`: a qubit's pulse as QCoDeS parameters, deployed to an AWG and logged in a library.

It also finds the records that a run played, and saves a station with what its drives have learnt.
It imports `awg` and `station`, and needs no particular vendor.
"""
