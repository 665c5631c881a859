"""Starting Ray actors and scheduling jobs on them. No other package imports Ray."""
