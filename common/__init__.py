"""What every part shares: the error for bad input, and safe writing of files."""
