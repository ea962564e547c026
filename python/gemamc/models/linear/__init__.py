"""PSK, QAM and APSK, by GEM. docs/method.md explains it; the modules read in this order:

family, fitting                    the way through one window
cleaning, spectrum                 impulses and clipping; the noise floor and the centre
matched_filter, grouping, align    the sensors filtered, matched with each other, and timed
joint                              the matching of faint sensors
combining                          flat channels: their sum, and each sensor's M-step
scoring, carrier                   the priors of that one stream
candidates, ascent, harmonics      the candidates, fitted to it
multipath, equaliser, responses    channels that are not flat
memory, history, resuming          what a stream's earlier windows add
decoded, unnamed, overlap, denser  the hypotheses that make it `unknown`
"""
