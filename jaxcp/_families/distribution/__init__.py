"""Did anything about the values change?"""
