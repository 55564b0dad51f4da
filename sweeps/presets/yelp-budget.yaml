name: yelp-budget
description: "Section 5.3.2: revenue by budget, on reviews."
needs: >
  Convert the Yelp Open Dataset: caws data yelp FOLDER --n-workers 1e5 --out data/reviews.
  A Stack Exchange dump serves too: caws data stackexchange FOLDER --out data/reviews.
population: {table: data/reviews/workers.csv, outcomes: data/reviews/outcomes.csv}
space:
  budget: [2e4, 4e4, 6e4, 8e4, 10e4, 12e4, 14e4, 16e4, 18e4, 20e4,
           22e4, 24e4, 26e4, 28e4, 30e4, 32e4, 34e4, 36e4, 38e4, 40e4]
  policy: [oracle, adaptive, caws, bkube, eps-first, cheapest, random]
cases:  # the first M contexts (fans, friends, elite years), each with the paper's alpha
  - {dimensions: 1, alpha: 2}
  - {dimensions: 2, alpha: 0.75}
  - {dimensions: 3, alpha: 0.25}
seeds: 5
