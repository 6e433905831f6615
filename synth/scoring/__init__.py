"""Quick estimates of what a candidate does, with gradients. The verifier uses none of them."""
