"""Finds and names every signal in a band. docs/scan.md explains it; the modules read in this order:

scanner                                   the outline, for files, blocks and radios alike
stretch, and the detect package           one stretch's signals, as boxes in time and frequency
tracker, track                            the same signals from stretch to stretch
naming                                    the receiver's verdict on each
scan, realtime                            from a file, and from a radio
"""
