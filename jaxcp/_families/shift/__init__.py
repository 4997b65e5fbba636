"""Did the level change once?"""
