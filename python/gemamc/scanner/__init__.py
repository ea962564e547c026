"""Finds and names every signal in a band. docs/scan.md explains it; the modules read in this order:

scanner                                   the outline, for files, blocks and radios alike
stretch, spectrogram, floor               one stretch of the streams, and its noise
lobes, grouping, bursts, detection        its signals, as boxes in time and frequency
tracker, track                            the same signals from stretch to stretch
channeliser, naming                       each one's samples, and the receiver's verdict on them
scan, realtime                            from a file, and from a radio
"""
