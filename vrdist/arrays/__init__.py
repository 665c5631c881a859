"""The arrays and numbers that a method's Python code sees, alone and in a pack."""
