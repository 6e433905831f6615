"""Finding the best filter: the optimisers, the convex limit, and the changes to suggest."""
