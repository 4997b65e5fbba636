"""Did the spread change?"""
