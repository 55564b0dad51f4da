name: yelp-workers
description: "Section 5.3.2: revenue by the number of reviewers."
needs: >
  Convert the Yelp Open Dataset: caws data yelp FOLDER --n-workers 1e5 --out data/reviews.
  A Stack Exchange dump serves too: caws data stackexchange FOLDER --out data/reviews.
population: {table: data/reviews/workers.csv, outcomes: data/reviews/outcomes.csv}
space:
  n_workers: [4e4, 6e4, 8e4, 10e4]
  budget: 1e5
  policy: [oracle, adaptive, caws, bkube, eps-first, cheapest, random]
cases:  # the first M contexts (fans, friends, elite years), each with the paper's alpha
  - {dimensions: 1, alpha: 2}
  - {dimensions: 2, alpha: 0.75}
  - {dimensions: 3, alpha: 0.25}
seeds: 5
