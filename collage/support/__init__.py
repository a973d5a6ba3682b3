"""What all of the library needs and what cannot change a result: errors, files, checks and progress."""
