"""Aligns the sensors in time and frequency."""
