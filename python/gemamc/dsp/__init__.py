"""Small signal-processing routines that several stages share."""
