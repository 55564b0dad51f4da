name: vehicles-budget
description: "Section 5.3.1: revenue and regret by budget, on vehicles."
needs: >
  Convert five minutes of GPS traces (the paper's are of Shenzhen taxis):
  caws data traces TRACES --out data/vehicles.csv, or give --set table=FILE.
population: {table: data/vehicles.csv}
space:
  budget: [2e3, 6e3, 10e3, 14e3, 18e3, 22e3, 26e3, 30e3]  # the paper gives the ends, not the step
  alpha: 2
  policy: [oracle, adaptive, caws, bkube, eps-first, cheapest, random]
seeds: 5
