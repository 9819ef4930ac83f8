"""Reading and writing files. Every reader raises InputError naming the file and the cause."""
