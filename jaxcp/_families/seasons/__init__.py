"""What is left without the seasons?"""
