"""How does any statistic of pairs vary with the split?"""
