"""Quick estimates, with gradients, for the search. The verifier uses none of them."""
