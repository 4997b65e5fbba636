"""What every layer uses: the padded series, options and their checks, flags, optional imports."""
