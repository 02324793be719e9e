"""Reading columns of numbers, and of labels, from the files that people have."""
