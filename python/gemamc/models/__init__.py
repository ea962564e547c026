"""What the signal is. docs/families.md explains it; the modules read in this order:

observation, baseband               the samples, checked and scaled; the sensors as one waveform
family, registry                    what a family is, and the list of them
evidence, message, carrier          the scale on which all are scored, and models that they share
linear/, psk_qam                    PSK and QAM, by GEM over all sensors
oqpsk, fsk/, ook, am, fm, ofdm      one family each
binary/                             real symbols through any pulse, which several families send
comparison                          which are fitted, and which wins
"""
