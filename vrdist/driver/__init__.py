"""The process that reads a sweep's config, hands out its work and stores what comes back."""
