"""What `Classifier` does to a window. docs/method.md explains it; the modules read in this order:

window, model, matched_filter, align    the samples checked, filtered and aligned
exact, paper                            the paper's model: our start, or Algorithm 1
robust                                  real radios, through spectrum, frontend, carrier,
                                        harmonics, tracking and refine
declining, decide                       the verdict
"""
