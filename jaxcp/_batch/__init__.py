"""The one path from a user's containers to a kernel and back. It knows no statistics."""
