"""Finding the filter: the table, the families, the search and the convex limit."""
