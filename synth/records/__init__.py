"""Plain frozen data that the jobs, files, plots and reports share."""
