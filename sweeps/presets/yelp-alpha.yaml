name: yelp-alpha
description: "Section 5.3.2: revenue by alpha, for M = 1, 2 and 3, on reviews."
needs: >
  Convert the Yelp Open Dataset: caws data yelp FOLDER --n-workers 1e5 --out data/reviews.
  A Stack Exchange dump serves too: caws data stackexchange FOLDER --out data/reviews.
population: {table: data/reviews/workers.csv, outcomes: data/reviews/outcomes.csv}
space:
  alpha: [0.25, 0.5, 0.75, 1, 1.5, 2, 3]
  dimensions: [1, 2, 3]
  budget: 1e5  # the paper's text gives none
  policy: [caws, cheapest]
seeds: 5
