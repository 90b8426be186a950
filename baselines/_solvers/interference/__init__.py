"""The dual method where cells hear each other, compiled with Numba.

Names follow docs/interference.md. An RB sends the share y of its reach. A link's SINR is
γ = s·y/R, where R = 1 + Σ a·y over the other cells, and the link is worth w·φ(γ). With a price η on
each power cap, the subchannels are separate problems in K powers each.
"""
