"""What a record could have shown."""
