"""Quadratic forms wᵀHw, in tiles, for many matrices H and many weight vectors w at once."""
