"""Files in and out. Nothing that is read is ever unpickled."""
