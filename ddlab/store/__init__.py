"""The HDF5 pulse library, and files in and out."""
