"""The simulations and data analyses of the three papers, beside their published figures."""
