"""Monte Carlo studies: grids of cells, cut into seeded chunks that run anywhere."""
