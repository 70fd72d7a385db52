"""What reads the objects that earlier releases pickled by class. Nothing else knows their paths or attributes.

The names in quotes here are those of the files. They do not follow a renaming of today's classes.
"""
