"""What every part shares: the error for bad input, safe reading and writing of files, and what is installed."""
