"""How sure is any statistic, and did it change?"""
