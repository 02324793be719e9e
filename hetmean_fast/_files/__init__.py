"""Reading one column of numbers, and perhaps one of labels, from the files that people have."""
