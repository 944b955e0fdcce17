from smtpbridge.cli import main

main()
