"""The caller's columns as plain arrays, which rows are used, and what else a row can hold."""
