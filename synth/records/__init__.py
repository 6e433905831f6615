"""What the jobs find, as plain frozen data for files, plots and reports to read."""
