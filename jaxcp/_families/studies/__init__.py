"""Monte Carlo studies: a grid of cells, each a simulation."""
