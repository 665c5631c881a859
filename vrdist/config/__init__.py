"""Composing a sweep's config with Hydra, and checking it to get a `Design` that can be planned."""
