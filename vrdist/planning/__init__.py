"""From a config to runs, and from runs to packs. Nothing here starts a process or writes a file."""
