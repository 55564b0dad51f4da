name: synthetic-grid
description: "Budget, number of workers and alpha together, on synthetic workers."
space:
  budget: [4e4, 1e5, 2e5]
  n_workers: [4e4, 1e5]
  alpha: [0.5, 1, 2, 4]
  policy: [oracle, adaptive, caws, bkube, eps-first, cheapest, random]
seeds: 3
