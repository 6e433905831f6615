"""Reading and writing: problem files, measurements, results and exports."""
