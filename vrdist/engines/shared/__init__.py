"""Data structures and kernel helpers that several engines and methods have in common."""
