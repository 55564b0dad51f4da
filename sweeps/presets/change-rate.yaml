name: change-rate
description: "Revenue and regret by how fast the crowd changes."
populations: [churn, wandering, careless, context-flip]
space:
  change_rate: [0, 0.5, 1, 2, 4]
  policy: [oracle, adaptive, thompson, caws, cheapest, random]
seeds: 5
