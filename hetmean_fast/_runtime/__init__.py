"""What every call needs from the process: threads, progress, files, stored formats, warnings."""
