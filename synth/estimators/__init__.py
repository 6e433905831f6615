"""Quick figures of candidates, for the searches. The verifier uses none of them."""
