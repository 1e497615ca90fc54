"""Stages that many algorithms share. Each is a few rounds, and is called as a plain function."""
