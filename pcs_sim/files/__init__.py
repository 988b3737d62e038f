"""I-V files as their owners saved them, and our own curve file."""
