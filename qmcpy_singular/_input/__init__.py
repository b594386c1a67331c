"""Reading what users pass: checks and their messages, labelled containers, and dates."""
