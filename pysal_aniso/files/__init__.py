"""Users' files, read for the command."""
