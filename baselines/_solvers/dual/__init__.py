"""Branch and bound on the Lagrangian dual, compiled with Numba.

Names follow docs/solvers.md. An RB's share y of its reach takes u·y of the subchannel's cap and
v·y of the cell's. A link is worth w·φ(y/c). With multipliers ν and η on the caps, an RB's
marginal price is π = u·ν + v·η, and `curve` gives a link's surplus at that price.
"""
