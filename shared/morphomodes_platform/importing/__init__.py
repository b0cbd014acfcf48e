"""Files that are read where they lie."""
