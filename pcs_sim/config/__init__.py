"""The configuration file: its schema, how it is read, and what it means to each part."""
