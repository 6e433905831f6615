"""What the searches choose from: families of filters, and the controllers of a tuning."""
