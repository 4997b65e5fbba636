"""How many changes are there, and where?"""
