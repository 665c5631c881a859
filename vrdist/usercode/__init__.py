"""Reading, hashing and importing a user's method, loss or regulariser, from a file or a class."""
