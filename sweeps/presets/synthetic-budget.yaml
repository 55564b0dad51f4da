name: synthetic-budget
description: "Section 5.2: revenue and regret by budget, on synthetic workers."
space:
  budget: [4e4, 8e4, 12e4, 16e4, 20e4, 24e4, 28e4, 32e4, 36e4, 40e4]
  n_workers: 1e5
  alpha: 1
  policy: [oracle, adaptive, caws, bkube, eps-first, cheapest, random]
seeds: 5
