name: answers
description: "What each policy would have bought of a platform's answers, as they arrived."
needs: >
  Convert an export: caws data answers EXPORT. Then give the budget, such as a third of what was paid:
  --set budget=100.
population: {table: data/answers/workers.csv, outcomes: data/answers/outcomes.csv}
space:
  arrivals: true  # false: as if any worker could be had at any time; leave out ban and first-come then
  policy: [oracle, adaptive, thompson, ban, first-come, random]
seeds: 10
