"""What many samples learn from each other."""
