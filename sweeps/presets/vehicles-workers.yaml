name: vehicles-workers
description: "Section 5.3.1: revenue and regret by the number of vehicles."
needs: >
  Convert five minutes of GPS traces (the paper's are of Shenzhen taxis):
  caws data traces TRACES --out data/vehicles.csv, or give --set table=FILE.
population: {table: data/vehicles.csv}
space:
  n_workers: [1e3, 2e3, 3e3, 4e3, 5e3, 6e3, 7e3]  # the paper's text gives none; it has 7,365 vehicles
  budget: 1e4
  alpha: 2
  policy: [oracle, adaptive, caws, bkube, eps-first, cheapest, random]
seeds: 5
