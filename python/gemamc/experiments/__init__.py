"""Monte Carlo experiments behind `gemamc reproduce` and `gemamc sweep`.

The commands and their files are the public interface; these modules are not.
"""
