"""The types of collector: the keys of each, and how its heat is measured and predicted. Nothing here does I/O."""
