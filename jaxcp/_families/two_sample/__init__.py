"""Does one sample tend to be larger?"""
