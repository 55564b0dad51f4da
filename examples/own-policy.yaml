name: own-policy
population: {synthetic: small}
space:
  policy: ["thompson:Thompson", caws, adaptive, cheapest]
  option.cells: [5, 20]
seeds: 3
