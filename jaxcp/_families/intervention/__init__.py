"""What did an event at a known time do?"""
