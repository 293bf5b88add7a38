from jaxkpss.cli import main

main()
