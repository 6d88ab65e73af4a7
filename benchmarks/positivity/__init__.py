"""How often the tests of positivity flag a question, where the truth is known."""
