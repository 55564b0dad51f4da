"""Live campaigns: the simulator's policies on real workers, with all state in one SQLite file."""
