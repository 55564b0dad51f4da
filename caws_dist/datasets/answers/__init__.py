"""From crowd platforms' exports, with a row an answer, to a worker table and outcomes."""
