"""What it takes to compile a user's function into our loops. No cached kernel uses any of it."""
