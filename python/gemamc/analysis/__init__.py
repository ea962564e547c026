"""From a recording to decisions: survey it, tune, find the bursts, classify, and sum up.

This is the inside of `gemamc classify`, and not a stable interface.
"""
