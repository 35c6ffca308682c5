"""Users' data into arrays and a calendar, and the calendar's labels back onto results."""
