"""Populations sharded over Ray actors. Ray is imported only by the modules that need it."""
