"""Worker processes, users' code, output folders, libraries and the console."""
