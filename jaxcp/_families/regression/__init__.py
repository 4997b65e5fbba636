"""Did the relation between y and x change?"""
