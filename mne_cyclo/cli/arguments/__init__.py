"""The arguments of each command. They import nothing slow, so that help appears at once."""
