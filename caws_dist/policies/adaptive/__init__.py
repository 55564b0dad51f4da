"""`adaptive`: a forest over ranked features, and an index for each worker. docs/adaptive.md explains it."""
