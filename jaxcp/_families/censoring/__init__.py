"""What can be compared, where the detection limit changed?"""
