"""Has it changed yet? Asked again with every new value."""
