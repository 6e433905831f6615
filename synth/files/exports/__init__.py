"""The filters and the whole controller as JSON, CSV, MATLAB and C."""
