"""What goes in: containers, numbers, labels and calendars. No statistics."""
