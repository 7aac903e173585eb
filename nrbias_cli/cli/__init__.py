"""The commands. Nothing numerical is imported until one of them runs."""
