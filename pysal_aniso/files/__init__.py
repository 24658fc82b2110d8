"""Users' files, read for the command, and advice in the command's terms."""
