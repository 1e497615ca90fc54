"""Users' values, checked and made into NumPy arrays, whatever library they come from."""
