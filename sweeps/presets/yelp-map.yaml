name: yelp-map
description: "Section 5.3.2: the quality of reviews over the first two contexts."
needs: >
  Convert the Yelp Open Dataset: caws data yelp FOLDER --n-workers 1e5 --out data/reviews.
  A Stack Exchange dump serves too: caws data stackexchange FOLDER --out data/reviews.
population: {table: data/reviews/workers.csv, outcomes: data/reviews/outcomes.csv}
space:
  budget: 2e4
  dimensions: 2
  alpha: 0.75
  policy: [oracle, adaptive, caws, cheapest]
seeds: 1
