"""Did two series start, or cease, to move together?"""
