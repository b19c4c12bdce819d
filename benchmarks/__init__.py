"""Operation counts, energy, device measurements and accuracy tables."""
