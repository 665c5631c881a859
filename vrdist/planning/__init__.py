"""Expanding a design into runs, and grouping them into jobs. No process or file is made here."""
