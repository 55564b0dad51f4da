name: moving-budget
description: "Section 5.4: revenue and regret by budget, on moving workers."
# For real traces: caws data traces TRACES --windows 1300 --n-workers 500 --out data/moving.csv
# and then --set table=data/moving.csv.
population: {synthetic: fleet}
space:
  budget: [300, 600, 900, 1200, 1500]
  alpha: 2
  policy: [oracle, adaptive, caws, bkube, eps-first, cheapest, random]
seeds: 5
