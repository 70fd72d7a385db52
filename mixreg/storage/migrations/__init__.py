"""What brings the state of an earlier format up to date.

The names in quotes here are those of the files. They do not follow a renaming of today's classes.
"""
