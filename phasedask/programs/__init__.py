"""Users' own algorithms, on the same framework as the built-in ones."""
