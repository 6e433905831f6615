"""Second-order sections as JSON, CSV, a MATLAB script and a C header."""
