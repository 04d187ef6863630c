"""`check`: someone's claimed formula, against the derived one."""
