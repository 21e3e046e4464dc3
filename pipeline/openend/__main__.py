from openend.cli import main

main()
