"""Reading and writing files: named arrays, MATLAB's formats, and traces."""
