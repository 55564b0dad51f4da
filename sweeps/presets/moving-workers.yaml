name: moving-workers
description: "Section 5.4: revenue and regret by the number of moving workers."
# For real traces: caws data traces TRACES --windows 1300 --n-workers 500 --out data/moving.csv
# and then --set table=data/moving.csv.
population: {synthetic: fleet}
space:
  n_workers: [200, 300, 400, 500]
  budget: 1500
  alpha: 2
  policy: [oracle, adaptive, caws, bkube, eps-first, cheapest, random]
seeds: 5
