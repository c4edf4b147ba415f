"""Loopback stand-ins for VISA instruments. They read the bytes with code of their own."""
