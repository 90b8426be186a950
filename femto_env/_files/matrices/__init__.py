"""Gain matrices, as papers on power control save them."""
