name: synthetic-workers
description: "Section 5.2: revenue and regret by the number of synthetic workers."
space:
  n_workers: [4e4, 6e4, 8e4, 10e4]
  budget: 1e5
  alpha: 1
  policy: [oracle, adaptive, caws, bkube, eps-first, cheapest, random]
seeds: 5
