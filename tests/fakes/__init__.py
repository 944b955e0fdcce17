"""Strict stand-ins for the providers. They follow the manuals, and import nothing from smtpbridge."""
