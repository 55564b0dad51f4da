"""The public functions that simulate."""
