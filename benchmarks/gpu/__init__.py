"""What the programs for a GPU do, and a check for those who have one."""
