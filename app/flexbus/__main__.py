from flexbus.cli import main

main()
