"""High-order linear coupling (Zhou 2019, chapter 3): one loop and its five instances."""
