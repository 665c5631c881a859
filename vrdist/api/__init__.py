"""The functions that users call from Python: `run`, `solve` and `load_results`."""
