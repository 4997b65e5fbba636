"""Did any of many coordinates shift?"""
