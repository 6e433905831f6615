"""Linear blocks and measured responses, and how they are read from text and other libraries."""
