"""How much does a mean of this series vary?"""
