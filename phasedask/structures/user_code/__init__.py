"""What it takes to compile a user's function into our loops."""
