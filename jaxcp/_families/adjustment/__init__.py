"""What is left of a series, given its neighbours or the flow?"""
