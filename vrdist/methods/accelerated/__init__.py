"""Snapshot methods with momentum, such as Katyusha, MiG, Varag, DASVRDA and Catalyst."""
