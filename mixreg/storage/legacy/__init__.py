"""What reads the files of earlier releases. Nothing else knows their class paths, attributes or formats.

The names in quotes here are those of the files. They do not follow a renaming of today's classes.
"""
