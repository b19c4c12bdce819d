"""Files and data sets read into one Recording type, and simulated nights."""
