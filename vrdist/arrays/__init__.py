"""The arrays that a method's Python code sees: a `Vector` alone, and a `Packed` in a pack."""
