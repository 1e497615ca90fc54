"""What we ask of the machine: how much memory there is, and files that appear whole."""
