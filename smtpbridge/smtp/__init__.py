"""The SMTP listener, on aiosmtpd."""
